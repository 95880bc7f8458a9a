"""A receiver's own noise in dBm, which turns an SNR into a signal's level at the antenna, and back."""

import math

_BOLTZMANN = 1.380649e-23  # joules a kelvin
_REFERENCE_TEMPERATURE = 290  # kelvins, for which a noise figure is defined
_MILLIWATT = 1e-3


def noise_dbm(bandwidth: float, noise_figure: float) -> float:
    """Give the noise in `bandwidth` hertz, in dBm at the antenna, of a receiver with that noise figure in dB."""
    watts = _BOLTZMANN * _REFERENCE_TEMPERATURE * bandwidth
    return 10 * math.log10(watts / _MILLIWATT) + noise_figure
