"""Reads a rate and a frequency from a name that a person typed. A figure that could mean two things is not taken."""

import re
from typing import Literal, NamedTuple

from streamsense import units

# Times, dates, sample types and receivers' models, whose digits belong to no figure beside them.
_TIME = re.compile(
    r"(?<!\d)(?:20\d\d[-_.]\d\d[-_.]\d\d|\d\d[-_.](?:\d\d|[A-Z][a-z]{2})[-_.]20\d\d|20\d{6}(?:[-_T]\d{6})?"
    r"|\d\d[-:]\d\d[-:]\d\d)(?=[-_ TZ])"
)
_OTHER_DIGITS = re.compile(r"(?<![a-z\d])(?:(?:c[fisu]|sc)(?:8|16|32|64)|[bnx][23][01]\d)(?=[-_ ])", re.IGNORECASE)
_FIGURE = re.compile(
    r"(?P<number>[1-9]\d{0,2}(?P<mark>[,._'])\d{3}(?:(?P=mark)\d{3})+(?=[ _]?(?:hz|sps))|\d+(?:[.,p]\d+)?(?:e\d)?)"
    r"(?P<unit>[ _]?[kmg]?(?:hz|sps)|[km])(?![a-z\d])",
    re.IGNORECASE,
)
# What comes ahead of a figure: a word, which may be its label, or digits, which may be the first part of it.
_WORD_BEFORE = re.compile(r"(?P<word>[a-z]+)(?P<gap>[-_= ]?)$", re.IGNORECASE)
_DIGITS_BEFORE = re.compile(r"(?P<word>[a-z]*)(?P<digits>\d+)(?P<gap>[-_ .,'p])$", re.IGNORECASE)
_BARE_POINT_BEFORE = re.compile(r"[-_= ]\.$")  # as in _.5Msps
_WORD_AFTER = re.compile(r"[-_ ](?P<word>[a-z]+)(?![a-z\d])", re.IGNORECASE)

_SPEED_AFTER = re.compile(r"[-_ ](?:baud|bd|bps|bit|sym)", re.IGNORECASE)  # a transmitter's, as in 38.4k_baud

Meaning = Literal["rate", "frequency", "other"]
_LABELS: dict[str, Meaning] = {
    **dict.fromkeys(("fs", "sr", "rate", "samplerate", "samprate", "srate"), "rate"),
    **dict.fromkeys(("fc", "cf", "freq", "frequency", "centre", "center"), "frequency"),
    **dict.fromkeys(("bw", "bandwidth", "span", "offset", "samples"), "other"),
}
_HIGHEST_USUAL_RATE = 62e6  # an AD9361 reaches 61.44 MS/s
_HIGHER_RATES = (122.88e6, 245.76e6)
_MOST_DIGITS_AHEAD = 5  # of a decimal point, as in 10489_75MHz
_NUMBERED = ("ant", "antenna", "rx", "ch", "channel", "run", "take", "test", "cap", "capture", "site", "sdr")


class Figures(NamedTuple):
    """What a name's figures give, in Hz, and those that are not taken, as they are written."""

    rate: float | None = None
    frequency: float | None = None
    doubtful: tuple[str, ...] = ()


class _Figure(NamedTuple):
    written: str
    value: float | None  # in Hz, or None if it could be read in two ways
    meaning: Meaning
    is_labelled: bool


def has_time(name: str) -> bool:
    """Whether a name has a date or a time of day in it, as those do that programs write."""
    return bool(_TIME.search(name))


def read_figures(name: str, states_its_rate: bool = False) -> Figures:
    """Read the figures in a name. A bare k marks a rate, and a bare M a frequency.

    states_its_rate: whether the file is known to need no rate in its name, so that a lone figure is the frequency.
    """
    figures = _find(name)
    rates = [figure for figure in figures if figure.meaning == "rate"]
    frequencies = [figure for figure in figures if figure.meaning == "frequency"]
    if not rates:  # alone, 10m is more likely metres or minutes
        frequencies = [figure for figure in frequencies if not figure.written.endswith("m")]
    rate = _only_value(rates)
    frequency = _only_value(frequencies)
    if frequency and not states_its_rate and not any(figure.is_labelled for figure in frequencies):
        could_be_the_bandwidth = rate is not None and frequency <= rate
        if could_be_the_bandwidth or (not rates and _could_be_a_rate(frequency)):
            frequency = None
    doubtful = []
    if rate is None:
        doubtful += rates
    if frequency is None:
        doubtful += frequencies
    return Figures(rate, frequency, tuple(figure.written for figure in doubtful))


def _could_be_a_rate(value: float) -> bool:
    return value <= _HIGHEST_USUAL_RATE or value in _HIGHER_RATES


def _only_value(figures: list[_Figure]) -> float | None:
    """The value on which the figures agree. It is None if there are none, they differ, or one cannot be read."""
    values = {figure.value for figure in figures}
    return values.pop() if len(values) == 1 else None


def _find(name: str) -> list[_Figure]:
    text = _OTHER_DIGITS.sub("#", _TIME.sub("#", name))
    matches = list(_FIGURE.finditer(text))
    if not matches:
        return []
    # In 2MHz_fs_7MHz_fc each label follows its figure, which only the name's ends show.
    leading = _WORD_BEFORE.search(text, endpos=matches[0].start())
    has_leading_label = leading is not None and leading["word"].lower() in _LABELS
    labels_follow = not has_leading_label and _label_after(text, matches[-1]) is not None
    figures = [_figure(text, match, labels_follow) for match in matches]
    return [figure for figure in figures if figure]


def _label_after(text: str, match: re.Match[str]) -> Meaning | None:
    after = _WORD_AFTER.match(text, match.end())
    return _LABELS.get(after["word"].lower()) if after else None


def _figure(text: str, match: re.Match[str], labels_follow: bool) -> _Figure | None:
    """Read one figure in its surroundings. Give None if it is the end of a word that is no label, such as QAM4k."""
    ahead = text[: match.start()]
    unit = match["unit"].strip(" _").lower()
    before = _WORD_BEFORE.search(ahead)
    is_joined = before is not None and not before["gap"]
    label = _LABELS.get(before["word"].lower()) if before else None
    if before and is_joined and label is None:
        if before["word"].lower() != "f":
            return None
        label = "frequency"
    if labels_follow and not is_joined:
        label = _label_after(text, match)

    if unit in ("k", "m") and _SPEED_AFTER.match(text, match.end()):
        label = "other"

    meaning: Meaning = label or "frequency"
    if unit.endswith("sps") or (unit == "k" and label is None):
        meaning = "rate"
    first_part = _first_part(ahead, match["number"], unit)
    value = None if first_part else _value(match)
    if value and meaning == "rate" and not unit.endswith("sps") and not _could_be_a_rate(value):
        value = None
    return _Figure(first_part + match.group(), value, meaning, is_labelled=label is not None)


def _first_part(ahead: str, number: str, unit: str) -> str:
    """The end of `ahead` if it could belong to the number, as in 433_92MHz or the range 88-108MHz, or else ""."""
    if _BARE_POINT_BEFORE.search(ahead):
        return "."
    before = _DIGITS_BEFORE.search(ahead)
    if before is None:
        return ""
    digits = before["digits"]
    if before["gap"] in ("-", "_", " "):
        is_a_counter = len(digits) > 1 and digits.startswith("0")
        is_a_fraction = ahead[: before.start("digits")].endswith(".")
        if not is_a_fraction and (is_a_counter or len(digits) > _MOST_DIGITS_AHEAD):
            return ""
        if before["gap"] != "-" and not number.isdigit():  # it has its decimal point already
            return ""
        numbers_a_word = len(digits) == 1 and before["word"].lower() in _NUMBERED and unit != "ghz"
        if numbers_a_word and len(number) > 1 and not number.startswith("0"):  # as in ant1_868MHz
            return ""
    return digits + before["gap"]


def _value(match: re.Match[str]) -> float | None:
    """A figure's value in Hz, or None if it is out of range, or has a comma that could mark decimals or thousands."""
    number = match["number"].lower()
    if match["mark"]:
        number = number.replace(match["mark"], "")
    elif re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        return None
    try:
        return units.hertz(re.sub("[,p]", ".", number) + match["unit"].strip(" _"), low=1)
    except ValueError:
        return None
