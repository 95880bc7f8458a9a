"""Text is safe on a terminal wherever it came from, and is read as people paste it."""

import contextlib
import json
import os
import pty
import subprocess
import sys
import unicodedata

import numpy as np
import pytest

from processes import assert_refused, free_endpoint, run, started
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.text import printable, printable_json

NAME = "a\x1b]0;x\x07\x9b\u202e\r\nb"
SHOWN = r"a\x1b]0;x\x07\x9b\u202e\r\nb"
RAW = ("--antennas", 2, "--rate", "1M")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Noise in a folder with the bad name, without its last byte so that it is warned of."""
    path = tmp_path_factory.mktemp("text") / NAME / "noise.cs16"
    path.parent.mkdir()
    noise = np.random.default_rng(5).normal(0, 500, (300_000, 2, 2)).astype(np.int16)
    path.write_bytes(noise.tobytes()[:-1])
    return path


def is_safe(output):
    return all(line.isprintable() for line in output.split("\n"))


@pytest.mark.parametrize(
    "arguments",
    [
        ("detect", "{file}", *RAW),
        ("detect", "{file}.missing"),
        ("detect", "--config", "{file}.toml"),
        ("detect", "--{file}"),
        ("doctor", "{file}", *RAW),
        ("record", "{file}", "{file}.onebit", *RAW),
        ("calibrate", "{file}", "-o", "{file}.json", *RAW),
        ("run", "{file}", *RAW, "--check"),
        ("keygen", "{file}"),
    ],
    ids=lambda arguments: " ".join(map(str, arguments[:3])),
)
def test_a_name_is_shown_with_escapes_by_every_command(recording, arguments):
    result = run(*(str(each).format(file=recording) for each in arguments))
    assert is_safe(result.stdout + result.stderr)
    assert SHOWN in result.stdout + result.stderr


@pytest.mark.parametrize("command", ["detect", "doctor"])
def test_json_keeps_the_name_and_is_safe_too(recording, command):
    output = run(command, recording, *RAW, "--json").stdout
    assert is_safe(output)
    assert json.loads(output)["source"] == str(recording)


def test_the_progress_bar_and_the_daemon_show_no_raw_name_on_a_terminal(recording):
    for command in ("detect",), ("run", "--speed", "max", "--publish", free_endpoint()):
        ours, theirs = pty.openpty()
        shown = b""
        terminal = os.environ | {"TERM": "xterm", "COLUMNS": "300"}
        with started(*command, recording, *RAW, stdout=theirs, stderr=theirs, env=terminal):
            os.close(theirs)
            with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as screen:  # it ends with an error
                while piece := screen.read(4096):
                    shown += piece
        assert SHOWN in shown.decode()
        assert b"\x1b[?25l" in shown  # our own codes still pass
        assert not any(code in shown.decode() for code in ("\x1b]", "\x07", "\x9b", "\u202e"))


def test_whatever_else_is_printed_is_escaped_too():
    program = (
        "import sys, warnings; from streamsense.cli.showing import guard_streams; guard_streams(); "
        "print(sys.argv[1]); warnings.warn(sys.argv[1]); raise KeyboardInterrupt(sys.argv[1])"
    )
    result = subprocess.run([sys.executable, "-c", program, NAME], capture_output=True, check=False)
    output = (result.stdout + result.stderr).decode()
    assert is_safe(output)
    assert output.count(r"\x1b]0;x") == 3


def test_no_control_character_passes_and_json_keeps_its_value():
    controls = "".join(
        each for each in map(chr, range(0x20000)) if unicodedata.category(each) in ("Cc", "Cf", "Zl", "Zp")
    )
    joiners = {"\u200c", "\u200d"}
    assert set(printable(controls)) & set(controls) == joiners
    encoded = printable_json(json.dumps(controls, ensure_ascii=False).encode())
    assert set(encoded.decode()) & set(controls) == joiners
    assert json.loads(encoded) == controls


@pytest.mark.parametrize(
    ("name", "pasted", "typed"),
    [
        ("window", "500\u03bcs", "500us"),
        ("window", "500\u202f\u00b5s", "500us"),
        ("window", "500\u33b2", "500us"),
        ("pfa", "1e\u22123", "1e-3"),
        ("pfa", "\uff10\uff0e\uff11\uff05", "0.1%"),
        ("gain", "\u20133\u00a0dB\u00a0", "-3"),
        ("frequency", "\u202a433.92\u3392\u200b", "433.92M"),
        ("frequency", "433\u2009920\u2009000 Hz", "433.92M"),
        ("scan", "433.92M\uff0c868.3M", "433.92M,868.3M"),
        ("use_antennas", "\uff10\u3001\uff12", "0,2"),
        ("guards", "pulse\uff0clevel\ufeff", "pulse,level"),
        ("speed", "2\u00d7", "2"),
        ("start", "\uff10", "0"),
        ("sensor", "roof\u20111", "roof-1"),
        ("channel_plan", "1M\uff1a2M\uff1aI\u200bSM\uff0c3M:4M:\u2013", "1M:2M:ISM,3M:4M:-"),
    ],
)
def test_a_pasted_value_is_the_typed_one(name, pasted, typed):
    assert Settings.parse({name: pasted}) == Settings.parse({name: typed})


@pytest.mark.parametrize("value", ["10\u00b2", "1\u00bdM", "24 00", "2 4M"])
def test_what_only_looks_like_a_number_is_refused(value):
    with pytest.raises(InputError, match="--rate cannot be"):
        Settings.parse({"rate": value})


@pytest.mark.parametrize("label", ["ISM\u00a0433", "\u7532\uff0c\u4e59\u3000\u4e19", "\u0645\u06cc\u200c\u0631"])
def test_a_label_keeps_its_spaces_and_its_spelling(label):
    options = ("--duration", "20ms", "--channel-plan", f"433.5M:434.3M:{label}", "--events")
    assert f",{label}\n" in run("detect", "sim:duty=1", *options).stdout


def test_a_pasted_settings_file_is_the_typed_one_and_its_text_is_kept(tmp_path):
    lines = [
        "gain\u00a0=\u2009\u22123  # it's \u201clow\u201d",
        "use\u2011antennas = [\uff10\uff0c 2]",
        "rate = \u201c2.4M\u201d",
        'port = "RX\u00a0\u2013 \u201c2\u201d"\u00a0',
        'variable = """\n\u2212\u00a0"""',
    ]
    (tmp_path / "s.toml").write_text("\n".join(lines), "utf-8")
    settings = Settings.parse({"config": tmp_path / "s.toml"})
    assert (settings.gain, settings.use_antennas, settings.rate) == (-3, (0, 2), 2.4e6)
    assert (settings.port, settings.variable) == ("RX\u00a0\u2013 \u201c2\u201d", "\u2212\u00a0")


def test_an_option_with_a_word_processor_s_dash_is_named():
    assert_refused(run("detect", "sim", "\u2013rate", "1M"), "\u2013rate starts with a dash")
