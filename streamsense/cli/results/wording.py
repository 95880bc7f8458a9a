"""Small pieces of text that several of `detect`'s results share."""


def counted(count: int, noun: str) -> str:
    """Give a count with its noun, such as "1 window" or "2 windows"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def channel_name(number: int, frequency: float | None) -> str:
    """Name a channel by its number and, if that is known, its frequency in hertz."""
    if not frequency:
        return f"channel {number}"
    return f"channel {number} ({frequency / 1e6:.6g} MHz)"
