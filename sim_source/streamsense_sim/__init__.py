"""A simulated antenna array, as a plug-in source, and the paper's experiments.

`keys` turns the text `sim:key=value,...` into a `scene`. The scene's `transmitter` and `receiver` are built from
`waveforms`, and `array` joins the two into samples, which `source` hands out in blocks.
"""
