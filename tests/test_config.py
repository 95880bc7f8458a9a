import json
import socket
from pathlib import Path

import pytest

from processes import assert_refused, run
from streamsense.errors import InputError
from streamsense.settings import Settings

RELEASED = Path(__file__).parent / "formats" / "settings-1.toml"


def parsed(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "s.toml").write_text(text, encoding)
    return Settings.parse({"config": tmp_path / "s.toml"} | options)


def test_a_released_file_works_and_options_win():
    found = json.loads(run("detect", "--config", RELEASED, "--pfa", 0.01, "--json").stdout)
    assert [found[key] for key in ("windows", "window", "antennas", "pfa", "rate")] == [50, 4800, 3, 0.01, 2.4e6]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it_reads_the_same(tmp_path, encoding):
    typed = parsed(tmp_path, 'Use_Antennas = "0, 2"\r\n--window = 512.0\r\nrate = 2_400_000\rloop = "yes"', encoding)
    assert typed == parsed(tmp_path, 'use-antennas = [0, 2]\nwindow = 512\nrate = "2.4M"\nloop = true')


def test_paths_are_relative_to_the_file(tmp_path):
    settings = parsed(tmp_path, 'source = "a.cu8"\ncalibration = "c.json"')
    assert (settings.source, settings.calibration) == (str(tmp_path / "a.cu8"), tmp_path / "c.json")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("windwo = 5", "Did you mean 'window'"),
        ("rate = 2.4M", "quotes"),
        ("pfa = 2", "pfa in .*s.toml"),
        ("pfa = true", "probability"),
        ("publish = 5750", "text"),
        ("[detector]\npfa = 0.1", "heading"),
        ("use-antennas = [0, 1]\nuse_antennas = [0, 2]", "twice"),
        ("version = 2", "Upgrade"),
    ],
)
def test_a_wrong_file_names_its_cure(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        parsed(tmp_path, text)


def test_check_validates_without_a_socket():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        assert run("run", "--config", RELEASED, "--publish", endpoint, "--check").returncode == 0
    assert_refused(run("run", "--config", RELEASED, "--use-antennas", "0,9", "--check"), "--use-antennas")
    assert_refused(run("run", "--config", RELEASED, "--publish", "tpc://x", "--check"), "--publish")


def test_a_file_with_no_source_does_not_mean_the_simulator(tmp_path):
    (tmp_path / "s.toml").write_text("pfa = 0.01")
    assert_refused(run("run", "--config", tmp_path / "s.toml", "--check"), "SOURCE")
