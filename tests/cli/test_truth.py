"""detect's --annotate, --events and --score."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
import sigmf
from click.testing import CliRunner
from scipy.stats import binomtest

import streamsense
from streamsense.blocks import Block, Tuning
from streamsense.cli.detect import command
from streamsense.errors import InputError
from streamsense.occupancy.intervals import Intervals
from streamsense.pipeline.pipeline import Pipeline
from streamsense.recordings import annotations
from streamsense.settings import Settings
from streamsense_sim.source import simulate

WHITE = ("-n", 100, "--noise", "white", "--pfa", 1e-9)
THEIRS = {"core:sample_start": 250, "core:sample_count": 350, "core:label": "Funkgerät", "My:Key": [1.5]}


def detect(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def ours(meta):
    found = [each for each in json.loads(meta.read_bytes())["annotations"] if "core:generator" in each]
    return [(each["core:sample_start"], each["core:sample_count"]) for each in found]


@pytest.fixture
def meta(tmp_path):
    """Occupied at indices 300 to 600 and 1200 to 1400, with 5000 samples lost before index 1000."""
    samples = np.random.default_rng(2).integers(-999, 999, (2000, 3, 2), np.int16)
    for part in slice(300, 600), slice(1200, 1400):
        samples[part] = samples[part, :1]
    samples.tofile(tmp_path / "a.sigmf-data")
    header = {"core:datatype": "ci16_le", "core:num_channels": 3, "core:sample_rate": 1000, "core:version": "1.2.0"}
    header["core:extensions"] = [{"name": "My", "version": "1.0.0", "optional": True}]
    captures = [
        {"core:sample_start": start, "core:global_index": index, "core:frequency": 1e6}
        for start, index in ((0, 0), (1000, 6000))
    ]
    known = [THEIRS, {"core:sample_start": 900, "core:sample_count": 200}, {"core:sample_start": 1300}]
    path = tmp_path / "a.sigmf-meta"
    path.write_text(json.dumps({"global": header, "captures": captures, "annotations": known}), "utf-8-sig")
    return path


def test_annotations_are_valid_in_the_files_indices_and_replace_only_ours(meta):
    before = json.loads(meta.read_bytes())
    for _ in range(2):
        detect(meta, *WHITE, "--annotate")
        assert ours(meta) == [(300, 300), (1200, 200)]
    sigmf.fromfile(meta).validate()
    after = json.loads(meta.read_bytes())
    assert [after["annotations"][1][f"core:freq_{side}_edge"] for side in ("lower", "upper")] == [999500, 1000500]
    assert after | {"annotations": [each for each in after["annotations"] if "core:generator" not in each]} == before


def test_start_does_not_move_annotations(meta):
    detect(meta, *WHITE, "--annotate", "--start", "1100samples")
    assert ours(meta) == [(1200, 200)]


def test_beyond_the_limit_the_longest_are_annotated(meta, monkeypatch, caplog):
    monkeypatch.setattr(annotations, "MAX_ANNOTATIONS", 1)
    detect(meta, *WHITE, "--annotate")
    assert (ours(meta), "longest 1 of 2" in caplog.text) == ([(300, 300)], True)


def test_events_are_the_same_in_every_form_and_a_label_is_no_formula(meta, tmp_path):
    options = *WHITE, "--channel-plan", "0.9M:1.1M:=1+1"
    rows = [json.loads(line) for line in detect(meta, *options, "--json", "--events").splitlines()]
    assert [(row["start"], row["stop"], row["label"]) for row in rows] == [(300, 600, "=1+1"), (6200, 6400, "=1+1")]
    table = detect("--events", meta, *options)
    as_text = [{key: str(value) for key, value in row.items()} | {"label": "'=1+1"} for row in rows]
    assert list(csv.DictReader(io.StringIO(table))) == as_text
    assert "Occupied:" in detect(meta, *options, "--events", tmp_path / "e.JSON")
    assert json.loads((tmp_path / "e.JSON").read_text()) == rows
    with pytest.raises(InputError, match="--force"):
        detect(meta, "--events", tmp_path / "e.JSON")
    detect(meta, *WHITE, "--duration", 0.2, "--events", tmp_path / "e.JSON", "--force")
    assert json.loads((tmp_path / "e.JSON").read_text()) == []


def test_the_order_of_events_does_not_depend_on_block_sizes():
    samples = np.random.default_rng(1).standard_normal((20000, 2, 2), np.float32)
    tuning = Tuning(1e3, 1e6)

    def events(size):
        pipeline = Pipeline(Settings.parse({"window": 64, "channels": 4, "pfa": 0.3}), 2, tuning)
        finder = Intervals()
        blocks = [*(Block(samples[at : at + size], at, tuning) for at in range(0, 20000, size)), None]
        return [
            run for block in blocks for batch in pipeline.feed(block) for run in finder.add(batch)
        ] + finder.finish()

    assert len(events(20000)) > 20
    assert events(300) == events(20000)


def test_a_score_against_annotations_follows_gaps_and_ignores_ours(meta):
    detect(meta, *WHITE, "--annotate")
    score = json.loads(detect(meta, *WHITE, "--score", "--json"))["score"]
    counts = [score[rate][key] for rate in ("pd", "pfa") for key in ("occupied", "windows")]
    assert counts == [3 + 1, 3 + 2 + 7, 1, 7]
    assert [score[key] for key in ("partial", "unknown", "found", "missed")] == [1, 1, 2, 1]
    assert (score["delay"]["mean_samples"], score["delay"]["max_seconds"]) == (125, 0.15)
    assert [score["pd"]["low"], score["pd"]["high"]] == pytest.approx(list(binomtest(4, 12).proportion_ci()))
    assert "2 found, 1 missed" in detect(meta, *WHITE, "--score")


@pytest.mark.parametrize("keys", ["after=3000samples,start=777", "start=9000", "duty=1,after=9ms", "duty=0"])
def test_a_score_against_the_simulator_equals_a_count_sample_by_sample(keys):
    spec = f"sim:snr=-9,period=5000samples,{keys}"
    score = json.loads(detect(spec, "-n", 256, "--hop", 100, "--duration", 0.2, "--score", "--json"))["score"]
    decisions = streamsense.detect(spec, window=256, hop=100, duration=0.2)
    on = simulate(spec, Settings())[0].transmitting(0, decisions.sample[-1] + 256)
    share = np.array([on[start : start + 256].mean() for start in decisions.sample])
    for rate, windows in ("pd", share == 1), ("pfa", share == 0):
        assert (score[rate]["occupied"], score[rate]["windows"]) == (decisions.occupied[windows].sum(), windows.sum())
    assert score["events"] == (np.diff(on.astype(int), prepend=0) == 1).sum()


def test_only_the_channel_with_the_signal_counts_for_pd():
    spec = "sim:signal=narrowband,signal_at=125k,duty=1"
    found = json.loads(detect(spec, "--channels", 4, "-n", 256, "--duration", 0.02, "--score", "--json"))
    pd = found["score"]["pd"]
    pfa = found["score"]["pfa"]
    assert (pd["value"], 4 * pd["windows"], pfa["windows"]) == (1, found["windows"], 3 * pd["windows"])


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (("sim", "--annotate"), "SigMF pair"),
        (("a.sigmf-data", "--events", "a.sigmf-meta", "--force"), ".csv"),
        (("a.cs16", "-m", 3, "--score"), "truth"),
        (("a", "--score", "--events"), "summary"),
    ],
)
def test_what_cannot_be_done_is_refused(meta, monkeypatch, arguments, word):
    monkeypatch.chdir(meta.parent)
    Path("a.cs16").write_bytes(bytes(1200))
    with pytest.raises(InputError, match=word):
        detect(*arguments)


def test_events_keep_the_columns_of_the_kept_files():
    kept = Path(__file__).parents[1] / "formats"
    arguments = kept / "recording-1", "-n", 64, "--events"
    tables = detect(*arguments), (kept / "events-1.csv").read_text()
    for new, old in zip(*(csv.DictReader(io.StringIO(table)) for table in tables), strict=True):
        assert float(new["peak"]) == pytest.approx(float(old.pop("peak")))
        assert new.items() >= old.items()
    for new, old in zip(
        *(t.splitlines() for t in (detect(*arguments, "--json"), (kept / "events-1.jsonl").read_text())), strict=True
    ):
        assert {key: json.loads(new)[key] for key in json.loads(old)} == pytest.approx(json.loads(old))
