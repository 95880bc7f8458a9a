import math

import numpy as np
import pytest
from scipy import stats

from streamsense.blocks import Block, Tuning
from streamsense.diagnosis.doctor.exam import examine
from streamsense.diagnosis.doctor.findings import findings
from streamsense.diagnosis.doctor.report import lines
from streamsense.diagnosis.excerpt import excerpt
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

pytestmark = pytest.mark.filterwarnings("error")

ALL, SNAPSHOTS = [0, 1, 2, 3], 2**17


def simulated(keys, **options):
    """At a rate so low that any machine keeps up."""
    settings = Settings.parse({"duration": f"{SNAPSHOTS}samples", "rate": "10k"} | options)
    (blocks,) = excerpt(open_source(f"sim:{keys}", settings), settings).values()
    return examine(blocks, settings)


def of(samples, rate=None):
    return examine([Block(samples, 0, Tuning(rate))], Settings())


def noise(snapshots=SNAPSHOTS):
    return np.random.default_rng(3).standard_normal((snapshots, 4, 2), np.float32)


def kinds(exam):
    return {finding.kind: finding.antennas for finding in findings(exam)}


@pytest.mark.parametrize("keys", ["seed=1", "antennas=2", "antennas=8,onebit", "antennas=24,sigma=100"])
def test_a_clean_array_gives_no_finding(keys):
    assert kinds(simulated(f"snr=off,{keys}")) == {}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("offset=0.3", {"offset": ALL}),
        ("offset=0.3,onebit", {"offset": ALL}),
        ("offset=3", {"stuck": ALL}),
        ("bandwidth=0.8", {"colour": ALL}),
        ("bandwidth=0.25", {"colour": ALL}),
        ("sigma=1.5", {"zeros": ALL}),
        ("clip=2", {"clipping": ALL}),
        ("clip=2,sigma=1023.5", {"clipping": ALL}),  # 12 bits in 16-bit words
        ("spur=-10", {"shared_spur": ALL}),
        ("spur=20", {"shared_spur": ALL}),
        ("own_spurs=-5", {"spur": ALL}),
        ("coupling=-10", {"correlation": ALL}),
        ("coupling=-10,onebit", {"correlation": ALL}),
        ("coupling=-10,spur=-15", {"correlation": ALL, "shared_spur": ALL}),
        ("weak=2", {"weak": [2]}),
        ("stuck=0+3", {"stuck": [0, 3]}),
        ("stuck=1,onebit", {"stuck": [1]}),
        ("duplicate=2", {"duplicate": [2]}),
        ("delay=100", {}),  # nothing shows it
    ],
)
def test_each_impairment_gives_its_own_finding_and_no_other(keys, expected):
    assert kinds(simulated(f"snr=off,{keys}")) == expected


@pytest.mark.parametrize("snr", [-6, 20])
def test_a_transmitter_that_comes_and_goes_is_not_blamed_on_the_receiver(snr):
    assert kinds(simulated(f"snr={snr},period=4s,fading=equal")) == {"bursts": []}


@pytest.mark.parametrize("delay", [1, 37, 20000])
def test_a_signal_shows_which_antenna_is_late_and_by_how_much(delay):
    exam = simulated(f"delay={delay},period=4s,fading=equal")
    assert [each.delay for each in exam.antennas] == [0, 0, 0, delay]
    assert kinds(exam) == {"misaligned": [3], "bursts": []}


def test_the_odd_one_out_is_blamed_even_if_it_is_the_first():
    samples = noise() + noise()[::-1, :1]
    samples[:, 0] = np.roll(samples[:, 0], -50, axis=0)
    assert [each.delay for each in of(samples).antennas] == [-50, 0, 0, 0]


@pytest.mark.parametrize("corner", [50, 300])
def test_one_over_f_noise_is_no_spur_but_a_spur_within_it_is(corner):
    keys = f"snr=off,flicker={corner}"
    assert not any(antenna.spurs for antenna in simulated(keys, window=4096).antennas)

    (spur,) = simulated(f"{keys},spur=-10,spur_at=60").shared_spurs
    assert spur.at == pytest.approx(0.006, abs=1 / 1024)
    assert spur.antennas == ALL


def test_measurements_agree_with_closed_forms():
    samples = noise()
    tone = np.exp(2j * np.pi * -0.2 * np.arange(SNAPSHOTS)) * math.sqrt(0.2)
    samples[:, 0] += np.stack([tone.real, tone.imag], axis=1)
    samples[:, 1] = 10 * samples[:, 1] + 3
    samples[:, 2] = samples[:, 2].clip(-2, 2)
    samples[:, 3] = np.rint(samples[:, 3])
    toned, shifted, clipped, rounded = of(samples).antennas

    close = 4 / math.sqrt(2 * SNAPSHOTS)  # four sigmas of a mean, and more than that of a share
    assert [(round(spur.at, 3), round(spur.level)) for spur in toned.spurs] == [(-0.2, -10)]
    assert shifted.offset == pytest.approx(0.3, abs=close)
    assert 10 ** (shifted.level / 20) == pytest.approx(math.sqrt(200), rel=close)
    assert clipped.clipped == pytest.approx(2 * stats.norm.sf(2), abs=close / 2)
    assert rounded.zeros == pytest.approx(1 - 2 * stats.norm.sf(0.5), abs=close / 2)


def test_under_the_papers_test_an_offset_is_a_problem_and_explains_the_alarms():
    exam = simulated("snr=off,offset=0.3", noise="white")
    (finding,) = findings(exam)
    assert (finding.kind, finding.severity, finding.cure) == ("offset", "problem", "Use --noise measured.")
    assert exam.achieved.low > 0.5


def test_alarms_with_no_visible_cause_are_a_finding():
    samples = noise()
    samples[:, 1] += 0.12 * samples[:, 0] * np.resize(np.repeat([1, -1], 1024), SNAPSHOTS)[:, None]  # a mean of none
    assert kinds(of(samples)) == {"false_alarms": []}


def test_a_rate_beyond_any_machine_is_a_finding():
    assert kinds(of(noise(), rate=1e13)) == {"slow": []}


def test_gaps_are_counted():
    samples = noise()
    exam = examine([Block(samples[:70000], 0), Block(samples[70000:], 80000, gap="overflow")], Settings())
    assert (exam.gaps, kinds(exam)) == (1, {"gaps": []})


@pytest.mark.parametrize("where", [slice(5, 6), slice(9000, 30000), slice(None)])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_samples_that_are_not_numbers_are_the_only_finding(where, value):
    samples = noise()
    samples[where, 1, 0] = value
    assert kinds(of(samples)) == {"bad_samples": [1]}


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_of_floats_does_not_matter(scale):
    assert kinds(of(noise() * np.float32(scale))) == {}


@pytest.mark.parametrize("snapshots", [1, 100, 1024, 2048, 5000])
def test_a_short_capture_is_called_short_and_nothing_else(snapshots):
    exam = of(noise(snapshots))
    assert kinds(exam) == {"short": []}
    assert list(lines("x", exam, findings(exam)))[-1].startswith("Inconclusive")


def test_all_zeros_are_stuck_and_not_duplicates():
    exam = of(np.zeros((SNAPSHOTS, 4, 2), np.int16))
    assert (kinds(exam), exam.one_bit, exam.achieved.value) == ({"stuck": ALL}, False, None)


def test_the_report_on_64_antennas_is_short_and_shows_the_odd_one():
    exam = simulated("snr=off,antennas=64,own_spurs=-5,offset=0.3,weak=50", duration="60000samples")
    text = "\n".join(lines("x", exam, findings(exam))).splitlines()
    assert kinds(exam) == {"weak": [50], "spur": list(range(64)), "offset": list(range(64))}
    assert len(text) < 45
    assert any(line.split()[:1] == ["50"] and "weak" in line for line in text)


def the_finding(exam, kind):
    (finding,) = [each for each in findings(exam) if each.kind == kind]
    return finding


def test_impulses_blind_the_sensor_and_the_margin_that_is_suggested_cures_it():
    samples = noise()
    samples[5000::10240, 2] = 30  # 29.5 dB over the noise, in one window of ten
    exam = of(samples)
    (firing,) = exam.guards.fired
    assert (firing.reason, firing.windows, firing.antennas) == ("pulse", 13, {2: 13})
    finding = the_finding(exam, "pulse")
    assert (finding.severity, finding.antennas) == ("problem", [2])
    assert "13 of 128 windows" in finding.message

    margin = finding.cure.split()[-1]
    assert 10 <= int(margin) <= 14  # what takes a limit of 20 dB past the impulses, and 3 dB to spare
    cured = examine([Block(samples, 0)], Settings.parse({"pulse_margin": margin}))
    assert (cured.guards.fired, cured.guards.idle_share) == ([], 1)


def test_one_pulse_is_reported_and_does_not_make_the_sensor_blind():
    samples = noise()
    samples[50000:50100, 1] *= 6
    assert the_finding(of(samples), "pulse").severity == "warning"


def test_a_loud_antenna_is_a_problem_unless_its_guard_is_off():
    finding = the_finding(simulated("snr=off,loud=35"), "imbalance")
    assert (finding.severity, finding.antennas) == ("problem", [0])
    assert "imbalance" not in kinds(simulated("snr=off,loud=35", guards="none"))


def test_windows_that_are_often_inconclusive_are_a_problem():
    found = findings(simulated("snr=off,bandwidth=0.02", window=256))
    assert ("unknown", "problem") in [(each.kind, each.severity) for each in found]


@pytest.mark.parametrize("stretch", [1000, 20000])
def test_gaps_that_leave_no_time_for_a_hold_are_a_problem(stretch):
    samples = noise()
    blocks = [Block(samples[at : at + stretch], 2 * at, gap="overflow") for at in range(0, SNAPSHOTS, stretch)]
    assert the_finding(examine(blocks, Settings()), "gaps").severity == "problem"


def test_a_channel_that_only_coherence_finds_occupied_is_a_problem():
    exam = simulated("antennas=2,snr=0,duty=1,multipath=50")
    assert the_finding(exam, "coherence").severity == "problem"


def test_a_threshold_that_no_signal_reaches_is_a_problem():
    exam = simulated("snr=off,antennas=2", noise="white", window=16, pfa=1e-12)
    assert (the_finding(exam, "blind").severity, exam.achieved.hits) == ("problem", 0)


@pytest.mark.parametrize(
    ("dtype", "scale", "centre"), [(np.uint8, 128, 127.5), (np.int16, 32768, 0), (np.float32, 1, 0)]
)
def test_headroom_is_from_the_noise_to_the_rail(dtype, scale, centre):
    sigmas = np.array([0.16, 0.05, 0.05, 0.05])
    values = (noise() * sigmas[:, None] * scale).clip(-0.99 * scale, 0.99 * scale) + centre
    exam = of((values if scale == 1 else values.round()).astype(dtype))
    assert [each.headroom for each in exam.antennas] == pytest.approx(-10 * np.log10(2 * sigmas**2), abs=0.1)
    assert kinds(exam) == {"headroom": [0]}


def test_a_rail_below_full_scale_shows_once_a_few_values_reach_it():
    assert kinds(simulated("snr=off,spread=0,clip=3.6,sigma=500")) == {"headroom": ALL}
