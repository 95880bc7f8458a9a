"""How well a count pins down a rate."""

from scipy import special


def clopper_pearson(hits: float, misses: float) -> tuple[float, float]:
    """The exact 95% interval for the rate of hits. Counts need not be whole; with none at all it is 0 to 1."""
    low = float(special.betaincinv(hits, misses + 1, 0.025)) if hits else 0.0
    high = float(special.betaincinv(hits + 1, misses, 0.975)) if misses else 1.0
    return low, high
