"""A quick cut of benchmarks/guards.py: each scene at its target, through a Sensor, and the cheapest of the costs."""

import numpy as np
import pytest

import guard_costs
import scenes
import streamsense
from scenes import SCENES

SEED = 100  # which the benchmark does not reach
# The Rao test alone already keeps some of these from idle, or says that an antenna is bad.
PARTLY_SEEN = {
    "radar type 2",
    "radar type 3",
    "radar type 4",
    "radar type 5",
    "one packet of 1000 snapshots",
    "always on, multipath of 5 snapshots rms",
    "always on, multipath of 50 snapshots rms",
    "always on, 7.5 snapshots out of step",
    "a carrier comes on at the centre",
    "the same, fading at 5 Hz",
}
# Two antennas are the harder case. Four take twice as long, so only a scene of each guard has them too.
WITH_FOUR = ("radar type 1", "100 snapshots out of step", "stored floors, one antenna", "a carrier comes on")
CASES = [(scene, 2) for scene in SCENES]
CASES += [(scene, 4) for scene in SCENES if any(words in scene.name for words in WITH_FOUR)]


@pytest.mark.parametrize(("scene", "antennas"), CASES, ids=lambda value: getattr(value, "name", None))
def test_the_state_is_safe_at_the_target_and_would_not_be_without_guards(scene, antennas):
    trial = scenes.draw(scene, antennas, SEED)
    samples = scene.mix(trial, scene.target)

    assert scene.is_safe(scenes.sensed(scene, samples), trial)
    if scene.name not in PARTLY_SEEN:
        assert not scene.is_safe(scenes.sensed(scene, samples, guards="none"), trial)


@pytest.mark.parametrize("floors", [False, True])
def test_the_noise_of_the_scenes_is_idle_from_the_first_hold_on(floors):
    scene = next(scene for scene in SCENES if scene.floors == floors)
    assert scenes.sensed(scene, scenes.noise_of(4)) == ([0, scenes.HOLD], ["unknown", "idle"])


def test_a_frozen_receiver_is_never_idle():
    assert scenes.verdicts_of_a_frozen_receiver(65_536, "all", hold=0.25) == {"unknown"}


def test_a_label_that_is_partly_sensed_is_unknown():
    assert "unknown" in scenes.verdicts_of_a_label_partly_sensed("all")


def test_the_guards_take_few_idle_windows_from_real_receivers(shared):
    idle = 0
    vetoed = 0
    for path in (shared / "recordings").glob("idle*.sigmf-meta"):
        bare = streamsense.detect(path, guards="none")
        guarded = streamsense.detect(path)
        idle += bare.idle.sum()
        vetoed += (bare.idle & ~guarded.idle).sum()
        assert guarded.occupied.sum() <= bare.occupied.sum()
    assert vetoed < 0.015 * idle


@pytest.mark.parametrize("snr", [-10, 30])
def test_the_guards_move_no_edge_of_a_signal_that_the_rao_test_sees(snr):
    guarded, bare = guard_costs.with_and_without_guards(snr, SEED)

    np.testing.assert_array_equal(guarded.occupied, bare.occupied)
    assert len(bare.changes_to("occupied")) == 3
    for verdict in "occupied", "idle":
        assert guarded.changes_to(verdict) == bare.changes_to(verdict)


@pytest.mark.parametrize("upset", guard_costs.UPSETS)
def test_idle_returns_by_itself(upset):
    assert guard_costs.seconds_until_idle(upset, rate=50e3) is not None
