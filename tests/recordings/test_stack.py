import json
from pathlib import Path

import numpy as np
import pytest

from forms import content, opened, outline, pair
from streamsense.cli.detect import command
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

X = np.random.default_rng(4).integers(-999, 999, (100, 2, 2), np.int16)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X[:, 0].tofile("a_250k.cs16")
    X[:90, 1].tofile("b.cs16")
    X[:, 1].tofile("c_1Msps.cs16")
    pair("both", X)


def test_unequal_lengths_are_cut_with_a_warning(caplog):
    np.testing.assert_array_equal(content("stack:a_250k.cs16, b.cs16"), X[:90])
    assert "cut to the 90 snapshots" in caplog.text


def test_unsigned_samples_keep_their_signs_beside_another_type(tmp_path):
    (tmp_path / "u.cu8").write_bytes(bytes([127, 128]))
    assert content("stack:u.cu8,b.cs16")[0].tolist() == [[-0.5, 0.5], X[0, 1].tolist()]


def test_antennas_stay_aligned_across_losses_and_retunes_of_their_own():
    ramp = np.arange(200, dtype=np.int16).reshape(100, 1, 2)
    pair("p", np.delete(ramp, range(10, 15), 0), (0, {"frequency": 1}), (10, {"global_index": 15, "frequency": 1}))
    pair("q", ramp, (0, {"frequency": 1}), (50, {"frequency": 2}), (60, {"frequency": 1}))
    assert outline("stack:p,q") == [(0, 10, None), (15, 35, "lost_samples"), (60, 40, "retune")]
    np.testing.assert_array_equal(*content("stack:p,q").transpose(1, 0, 2))


def one_antenna_with(name, field, value):
    """Write a recording whose capture has a field of our SigMF extension."""
    pair(name, X[:, :1])
    path = Path(f"{name}.sigmf-meta")
    metadata = json.loads(path.read_text())
    metadata["captures"][0][f"streamsense:{field}"] = value
    path.write_text(json.dumps(metadata))


def test_the_gain_is_automatic_if_that_of_any_file_is():
    pair("fixed", X[:, :1])
    one_antenna_with("automatic", "automatic_gain", True)
    assert opened("stack:fixed,automatic").tuning.automatic_gain
    assert not opened("stack:fixed,b.cs16").tuning.automatic_gain


def test_the_gain_is_known_if_it_is_given_or_if_all_files_state_the_same():
    for name, gain in ("low", 10), ("also_low", 10), ("high", 30):
        one_antenna_with(name, "gain", gain)
    assert opened("stack:low,also_low").tuning.recorded_gain == 10
    assert opened("stack:low,high").tuning.recorded_gain is None
    assert opened("stack:low,b.cs16").tuning.recorded_gain is None
    assert opened("stack:low,b.cs16", gain=20).tuning.recorded_gain == 20


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("stack:a_250k.cs16,c_1Msps.cs16", {}, "rate is 250000 in a_250k.cs16 and 1000000"),
        ("stack:b.cs16,both", {}, "several antennas"),
        ("stack:b.cs16,gone", {}, "no file gone"),
        ("stack:b.cs16", {}, "two or more"),
        ("stack:b.cs16,c_1Msps.cs16", {"antennas": 3}, "--antennas is 3"),
    ],
)
def test_a_wrong_stack_says_why(spec, options, message):
    with pytest.raises(InputError, match=message):
        opened(spec, **options)


def test_paths_in_a_settings_file_are_relative_to_it(tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text('source = "stack:b.cs16, c_1Msps.cs16"')
    monkeypatch.chdir("/")
    settings = Settings.parse({"config": tmp_path / "s.toml"})
    assert open_source(settings.source, settings).length == 90


def test_several_bare_paths_explain_stack():
    with pytest.raises(InputError, match=r"stack:a\.cf32,b\.cf32"):
        command.make_context("detect", ["a.cf32", "b.cf32"])
