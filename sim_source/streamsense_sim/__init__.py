"""A simulated antenna array, as a plug-in source, and the paper's experiments.

`keys` turns the text `sim:key=value,...` into a `scene`. Its `transmitter` sends `waveforms` to a `schedule`, and
`propagation` carries them to the `receiver`. `array` joins these into samples, which `source` hands out in blocks.
"""
