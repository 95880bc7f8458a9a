import subprocess
import sys

import pytest

from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.opening import open_source


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder").mkdir()
    (tmp_path / "empty.cs16").touch()
    for name in ("a.cs16", "a.bin", "a.f32", "a.WAV", "a.sigmf-data"):
        (tmp_path / name).write_bytes(bytes(64))


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("missing.cs16", {}, "no file missing.cs16"),
        ("missing.sigmf-data", {}, "no file missing.sigmf-data"),
        ("a.cs16/b", {}, "cannot be read"),
        ("a." + "x" * 5000, {}, "cannot be read"),
        ("a\0b", {}, "not a path"),
        ("", {}, "Give a SOURCE"),
        (7, {}, "Give a SOURCE"),
        ("folder", {}, "is a folder"),
        ("empty.cs16", {}, "is empty"),
        ("simm:snr=3", {}, "Did you mean 'sim'"),
        ("a.cs16", {}, "--antennas 4"),
        ("a.cs16", {"antennas": 17}, "not one whole snapshot"),
        ("a.bin", {"antennas": 2}, "--datatype cs16"),
        ("a.f32", {"antennas": 2}, "real-valued"),
        ("a.WAV", {"antennas": 2, "datatype": "cs16"}, "not a little-endian WAV"),
        ("a.sigmf-data", {}, "no a.sigmf-meta"),
    ],
    ids=lambda value: str(value)[:20].strip("\0"),
)
def test_a_source_that_cannot_be_opened_says_why(spec, options, message):
    with pytest.raises(InputError, match=message):
        open_source(spec, Settings.parse(options))


def test_a_file_hides_a_scheme_but_a_folder_does_not(tmp_path):
    settings = Settings(antennas=2, datatype="cf32")
    (tmp_path / "sim").mkdir()
    assert open_source("sim", settings).origin == "sim"
    (tmp_path / "sim").rmdir()
    (tmp_path / "sim").write_bytes(bytes(64))
    assert open_source("sim", settings).origin == "replay"


def test_a_third_party_adds_a_scheme_with_an_entry_point(tmp_path, monkeypatch):
    (info := tmp_path / "radio-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: radio\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[streamsense.sources]\nradio = third_party_radio:start\n")
    (tmp_path / "third_party_radio.py").write_text("def start(spec, settings): return spec, settings.rate")
    monkeypatch.syspath_prepend(tmp_path)
    assert open_source("Radio://a:1", Settings(rate=5)) == ("Radio://a:1", 5)


def test_opening_a_source_imports_neither_scipy_nor_numba():
    script = (
        "import sys; from streamsense.settings import Settings; from streamsense.sources.opening import open_source\n"
        "next(open_source('sim', Settings()).blocks(16)); print({'scipy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
