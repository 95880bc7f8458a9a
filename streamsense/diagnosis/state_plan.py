"""`streamsense.plan_state`: what a channel's state detects within a given time.

It takes the CUSUM's limits from the code that a sensor runs, which is why it lies above `theory`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.occupancy.cusum import LARGEST_STEP, Limits, limits_for
from streamsense.pipeline.setup import Setup, resolve
from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW, MIN_ANTENNAS, Settings
from streamsense.theory.fading import Fading
from streamsense.theory.question import Scale, as_option, left_out, listed, read_given
from streamsense.theory.sequential import Cusum, pd_within
from streamsense.theory.solving import MAX_SNR, MIN_SNR, Conditions, least, least_value, signal_at
from streamsense.units import Span

_QUANTITIES = ("antennas", "within", "pd", "snr")
_MIN_WINDOW = 64  # snapshots. In fewer, T takes too few values for its law, and many windows are inconclusive.
_FEW_ANTENNAS = 8  # up to here each number is tried in turn, and above it they are bisected
_MIN_WINDOWS = 2  # no one window turns a state
_MAX_WINDOWS = 10**9  # beyond which rounding would add up


@dataclass(frozen=True)
class StatePlan:
    """The answer of `plan_state`: settings, and what makes their state occupied in time.

    window:  snapshots.
    within:  seconds from the start of the signal, wherever in a window that falls.
    pd:      the chance that the state is occupied by then, which may be above the goal.
    snr:     dB at an antenna, averaged over antennas. `level` is the same in dBm, or None without a noise figure.
    solved:  which of `antennas`, `within`, `pd` and `snr` was left out.
    hold:    the seconds of quiet after which the state is idle, which long windows make more than was asked for.
    """

    antennas: int
    window: int
    within: float
    pd: float
    snr: float
    level: float | None
    solved: str
    rate: float
    false_alarm_interval: float
    hold: float
    noise_figure: float | None
    noise: str
    noise_bandwidth: float
    channel: str | tuple[complex, ...]
    users: int


class Trial(NamedTuple):
    """These are the values for which one Pd is worked out. `within` is in seconds, and `snr` in dB."""

    antennas: int
    window: int
    within: float
    snr: float


@dataclass(frozen=True)
class Watch:
    """All that the state's Pd depends on beside a Trial. `interval`, between false alarms, and `hold` are seconds."""

    conditions: Conditions
    rate: float
    interval: float
    hold: float

    def setup(self, antennas: int, window: int) -> Setup:
        settings = Settings(window=Span(window), noise=self.conditions.noise, hold=self.hold)
        return resolve(settings, antennas, Tuning(self.rate))

    def limits(self, antennas: int, window: int) -> Limits:
        return limits_for(self.setup(antennas, window), self.interval)

    def windows(self, within: float, window: int) -> float:
        """Give how many windows of a signal are decided in a time, if the last window ends just too late."""
        return round(within * self.rate) / window - 1

    def seconds(self, windows: int, window: int) -> float:
        """Give the least time that holds that many whole windows, wherever it starts."""
        return (windows + 1) * window / self.rate

    def longest(self, window: int) -> float:
        """Give the longest time to plan for, in seconds. An alarm that takes longer than a false one tells nothing."""
        return min(self.interval, self.seconds(_MAX_WINDOWS, window))

    def pd(self, trial: Trial) -> float:
        """Give the chance that the state is occupied in time."""
        windows = self.windows(trial.within, trial.window)
        if windows < _MIN_WINDOWS:
            return 0.0
        limits = self.limits(trial.antennas, trial.window)
        cusum = Cusum(limits.h, limits.slope[trial.antennas], limits.cost[trial.antennas], LARGEST_STEP * limits.h)
        test = self.conditions.test(trial.window, Settings.pfa)  # the law of T does not depend on the Pfa
        return pd_within(cusum, test, signal_at(self.conditions.fading, trial.antennas, trial.snr), windows)


def plan_state(
    *,
    antennas: int | None = None,
    within: float | str | None = None,
    pd: float | None = None,
    snr: float | None = None,
    level: float | str | None = None,
    noise_figure: float | None = None,
    rate: float | str | None = None,
    window: int | str | None = None,
    false_alarm_interval: float | str | None = None,
    hold: float | str | None = None,
    noise: str | None = None,
    noise_bandwidth: float | None = None,
    channel: str | Iterable[complex] | None = None,
    users: int | None = None,
) -> StatePlan:
    """Give `rate` and three of the first four, and get the one left out. Raises InputError if the goal cannot be met.

    The answer is for the Rao test on windows that do not overlap, and assumes flat fading.

    within: seconds from the start of a signal, or a time such as "500ms".
    pd:     the chance that the state is occupied by then.
    window, false_alarm_interval, hold: the sensor's settings, with its defaults.

    The rest are as for `plan`.
    """
    given = read_given(
        antennas=antennas,
        within=within,
        pd=pd,
        snr=snr,
        level=level,
        noise_figure=noise_figure,
        rate=rate,
        window=window,
        false_alarm_interval=false_alarm_interval,
        hold=hold,
        noise=noise,
        noise_bandwidth=noise_bandwidth,
        channel=channel,
        users=users,
    )
    values = given.values
    if "rate" not in values:
        raise InputError("A plan for the state is in seconds. Give the channel's --rate too, such as --rate 6M.")
    interval = values.get("false_alarm_interval", Settings.false_alarm_interval)
    watch = Watch(given.conditions, values["rate"], interval, values.get("hold", Settings.hold))
    wanted = left_out(values, _QUANTITIES)
    snapshots = values.get("window", int(Settings.window.amount))
    trial = Trial(  # with what was left out at its most helpful
        antennas=values.get("antennas", MAX_ANTENNAS),
        window=snapshots,
        within=values.get("within", watch.longest(snapshots)),
        snr=values.get("snr", MAX_SNR),
    )
    _check(watch, trial)

    if wanted != "pd":
        solution = _solve(watch, trial, wanted, values["pd"])
        if solution is None:
            raise _unmet(watch, trial, wanted, values["pd"], given.scale)
        if wanted == "snr" and solution == MIN_SNR:
            raise InputError("Noise alone makes the state occupied as often as that. Give a higher --pd.")
        trial = trial._replace(**{wanted: solution})
    return _answer(watch, trial, wanted, given.scale)


def watch_of(answer: StatePlan) -> Watch:
    """Return what a plan was made for, so that it can be simulated, or its Pd worked out at other values."""
    conditions = Conditions(Fading(answer.channel, answer.users), answer.noise, answer.noise_bandwidth)
    return Watch(conditions, answer.rate, answer.false_alarm_interval, answer.hold)


def _check(watch: Watch, trial: Trial) -> None:
    """Raise InputError if the window or the time is outside what can be planned for."""
    if trial.window < _MIN_WINDOW:
        raise InputError(f"A plan for the state is not accurate with so short a --window. Give {_MIN_WINDOW} or more.")
    if not watch.conditions.test(trial.window, Settings.pfa).can_say_idle(trial.antennas):
        raise InputError(
            f"With {trial.antennas} antennas, a window of {trial.window} could miss even a strong signal, so it could "
            "never say idle. Use a longer --window."
        )
    shortest = watch.seconds(_MIN_WINDOWS, trial.window)
    if watch.interval < max(shortest, trial.within):
        raise InputError(
            f"A false alarm may come every {watch.interval:g} s, which is sooner than the state would detect a signal. "
            "Give a longer --false-alarm-interval, or a shorter --within or --window."
        )
    if trial.within > watch.longest(trial.window):
        raise InputError(f"--within can be {_MAX_WINDOWS:,} windows at most. Shorten it, or use a longer --window.")
    if watch.windows(trial.within, trial.window) < _MIN_WINDOWS:
        raise InputError(
            f"The state needs {_MIN_WINDOWS} whole windows, even for a strong signal. "
            f"Give --within {shortest:.10g}s or more, or a shorter --window."
        )


def _solve(watch: Watch, trial: Trial, name: str, pd: float) -> Any:
    """Find the least value of one of the trial's quantities that reaches `pd`, or None if none does."""

    def enough(value: Any) -> bool:
        return watch.pd(trial._replace(**{name: value})) >= pd

    if name == "window":
        # The longest windows are too few, so Pd does not keep rising with the window. Doubling finds one that does.
        longer = (trial.window << doublings for doublings in range(1, MAX_WINDOW.bit_length()))
        return next((window for window in longer if window <= MAX_WINDOW and enough(window)), None)
    if name == "antennas":
        # Noise helps few antennas over the limit more than it helps many, so Pd may fall at first.
        few = next(filter(enough, range(MIN_ANTENNAS, _FEW_ANTENNAS + 1)), None)
        return few or least(enough, _FEW_ANTENNAS + 1, MAX_ANTENNAS)
    if name == "within":
        most = int(watch.windows(watch.longest(trial.window), trial.window))
        windows = least(lambda count: enough(watch.seconds(count, trial.window)), _MIN_WINDOWS, most)
        return None if windows is None else watch.seconds(windows, trial.window)
    return least_value(name, enough)


def _unmet(watch: Watch, best: Trial, wanted: str, pd: float, scale: Scale) -> InputError:
    """Make the error for a goal that no value of the quantity left out can meet. It says what else would."""
    has_gains = bool(watch.conditions.fading.fixed_gains)
    changes = []
    for name in Trial._fields:
        if name == wanted or (name == "antennas" and has_gains):
            continue
        value = _solve(watch, best, name, pd)
        if value is not None:
            changes.append(as_option(name, value, scale))
    cure = f"With that, {listed(changes, 'or')} would meet it." if changes else "No one change would meet it."
    most_helpful = as_option(wanted, getattr(best, wanted), scale)
    return InputError(f"Pd {pd:g} cannot be met: even {most_helpful} gives {watch.pd(best):.2g}. {cure}")


def _answer(watch: Watch, trial: Trial, solved: str, scale: Scale) -> StatePlan:
    conditions = watch.conditions
    hold_windows = watch.setup(trial.antennas, trial.window).hold_windows
    return StatePlan(
        **trial._asdict(),
        pd=watch.pd(trial),
        level=scale.level(trial.snr),
        solved=solved,
        rate=watch.rate,
        false_alarm_interval=watch.interval,
        hold=hold_windows * trial.window / watch.rate,
        noise_figure=scale.noise_figure,
        noise=conditions.noise,
        noise_bandwidth=conditions.bandwidth,
        channel=conditions.fading.channel,
        users=conditions.fading.users,
    )
