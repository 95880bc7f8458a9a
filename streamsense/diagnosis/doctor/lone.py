"""The doctor's measurement of a sensor with one antenna, which has no pairs and promises no false-alarm rate."""

from collections import Counter
from dataclasses import dataclass

from streamsense.blocks import Block, Source
from streamsense.diagnosis.excerpt import run_through
from streamsense.diagnosis.lone_calibration import learn_lone
from streamsense.errors import InputError
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.setup import Setup
from streamsense.sensor.calibration_advice import CalibrationAdvice
from streamsense.settings import Settings


@dataclass
class Lone:
    """What one antenna's test made of an excerpt. With channels, a window counts once in each.

    calibrated: a calibration says what its noise is like, so it can say idle.
    stood_out:  how many windows each test made occupied.
    advice:     without a calibration, why that matters and the command that makes one.
    refusal:    why `calibrate` would refuse the excerpt, if nothing in it stood out and it would.
    """

    calibrated: bool
    automatic_gain: bool
    windows: int
    stood_out: dict[str, int]
    advice: str | None = None
    refusal: str | None = None


def try_lone(blocks: list[Block], setup: Setup, source: Source, settings: Settings) -> tuple[Lone, Decisions]:
    """Run the excerpt of a source through the test for one antenna, and give its decisions too."""
    batches, _ = run_through(blocks, setup)
    decisions = Decisions(batches)
    stood_out = Counter(test for test in decisions.test if test)
    lone = Lone(setup.knows_its_noise, setup.tuning.automatic_gain, len(decisions), dict(stood_out.most_common()))
    if lone.calibrated:
        return lone, decisions

    advice = CalibrationAdvice(source, settings)
    for batch in batches:
        advice.add(batch)
    lone.advice = advice.text()
    if not stood_out:
        try:
            learn_lone(blocks, setup)
        except InputError as refusal:
            lone.refusal = str(refusal)
    return lone, decisions
