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
