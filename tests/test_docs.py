"""The README and the docs, followed literally: links lead somewhere, commands exist, and examples run.

A `console` block is a command with all that it prints. A `text` block is some consecutive lines of what the example
before it prints.
"""

import contextlib
import inspect
import re
import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
import pytest
import sigmf

import streamsense
from forked import run_forked
from interface import public_members
from processes import FORKED, PATIENCE, environment, free_endpoint
from streamsense.cli.main import COMMANDS, cli

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = {
    str(path.relative_to(CHECKOUT)): path for path in [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
ADDRESS = re.compile(r"([\w.*]+):(575\d|5760|8750)\b")
# Checked, but not run: these need a receiver, a cluster, an installation, another program, or minutes.
NOT_RUN = re.compile(r"soapy:|iio:|heimdall:|zmq:|rsp-recorder|streamsense (devices|reproduce)|--scheduler|/opt/|zstd ")
OTHER_PROGRAMS_OPTIONS = {"--against", "--effort", "--turnaround"}  # of the benchmarks and the examples
FIRST_CONTACT = ("README.md", "docs/tutorial.md")  # whose commands all start afresh, as a new user's do
NEEDS_A_SHELL = re.compile(r"[|<>&;$*`]")
VARIABLES = environment()

each_page = pytest.mark.parametrize("name", PAGES)


def text(path):
    return path.read_text(encoding="utf-8")


def prose(path):
    return FENCED.sub("", text(path))


def anchors(path):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def arguments(line):
    """What a line of shell passes to the `streamsense` command, or None if it does not call it."""
    found = re.search(r"(?:^|\$ |\| |&& |\S*/bin/)streamsense (.*)", line)
    return found and shlex.split(found[1], comments=True)


def options(command):
    below = getattr(command, "commands", {}).values()
    return {name for each in (command, *below) for param in each.params for name in param.opts}


@each_page
def test_every_relative_link_leads_to_a_file_and_a_heading(name):
    page = PAGES[name]
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    assert [name for name in PAGES if f"({name})" not in text(PAGES["README.md"])] == ["README.md"]


def test_the_table_of_commands_has_every_command():
    assert [
        name for name in COMMANDS if not re.search(rf"`(streamsense )?{name}\b", text(PAGES["docs/usage.md"]))
    ] == []


def test_the_python_reference_has_every_public_name_with_its_members_and_parameters():
    spans = " ".join(re.findall(r"`([^`]+)`", prose(PAGES["docs/python.md"])))
    wanted = set(streamsense.__all__)
    for name in streamsense.__all__:
        thing = getattr(streamsense, name)
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            wanted |= set(public_members(thing))
        elif inspect.isfunction(thing):
            wanted |= set(inspect.signature(thing).parameters)
    assert wanted - set(re.findall(r"\w+", spans)) == set()


@each_page
def test_every_command_option_and_python_name_shown_is_real(name):
    blocks, quoted = FENCED.findall(text(PAGES[name])), re.findall(r"`([^`]+)`", prose(PAGES[name]))
    lines = [line for language, body in blocks if language in ("", "sh", "console") for line in body.splitlines()]
    context = click.Context(cli)
    for words in filter(None, map(arguments, lines + quoted)):
        if words[0] != "COMMAND" and not words[0].startswith("-"):
            command = cli.get_command(context, words.pop(0))
            if isinstance(command, click.Group) and words:
                command = command.commands[words.pop(0)]
            assert {word for word in words if re.match(r"--?[a-z]", word)} <= options(command) | {"--help"}, words

    known = {"--help"}.union(*(options(cli.get_command(context, command)) for command in COMMANDS))
    alone = {flag for span in quoted if span.startswith("--") for flag in re.findall(r"--[a-z-]+", span)}
    assert alone - known - OTHER_PROGRAMS_OPTIONS == set()
    for script in re.findall(r"python (\w+/\w+\.py)", text(PAGES[name])):
        assert (CHECKOUT / script).exists()
    for language, body in blocks:
        if language == "python":
            assert set(re.findall(r"streamsense\.(\w+)\(", body)) <= set(streamsense.__all__)


def test_every_settings_file_shown_is_valid(tmp_path):
    shown = [body for page in PAGES.values() for kind, body in FENCED.findall(text(page)) if kind == "toml"]
    files = [body for body in shown if "source = " in body]
    assert files
    for body in files:
        (tmp_path / "settings.toml").write_text(body)
        with cli.make_context("streamsense", ["run", "--config", str(tmp_path / "settings.toml"), "--check"]) as ctx:
            cli.invoke(ctx)


def write_recordings(folder):
    """The reader's own files, as the pages name them."""
    noise = np.random.default_rng(0).normal(0, 1000, (100_000, 4, 2))
    (folder / "campaign").mkdir()
    noise.astype("<i2").tofile(folder / "roof.cs16")
    capture = noise[:, 0] / 100 * np.repeat([1, 4], 50_000)[:, None]
    (128 + capture).clip(0, 255).astype("u1").tofile(folder / "g001_433.92M_250k.cu8")
    for antenna in (0, 1):
        noise[:, antenna].astype("<f4").tofile(folder / f"ant{antenna}.cf32")
    for stem in (folder / "roof", folder / "campaign" / "monday"):
        noise.astype("<i2").tofile(f"{stem}.sigmf-data")
        fields = {"core:datatype": "ci16_le", "core:num_channels": 4, "core:sample_rate": 1e5}
        sigmf.SigMFFile(data_file=f"{stem}.sigmf-data", global_info=fields).tofile(f"{stem}.sigmf-meta")


class Reader(contextlib.ExitStack):
    """Types a page's examples in order, in one folder. Every address in them becomes a free port on loopback."""

    def __init__(self, folder, may_fork):
        super().__init__()
        self.folder = folder
        self.may_fork = may_fork
        self.ports = {}
        self.daemon = None
        self.typed = 0
        self.printed = ""  # by the last example that ran to its end

    def address(self, found):
        host = found[1] if found[1] in ("roof", "mast") else "here"
        if (host, found[2]) not in self.ports:
            self.ports[host, found[2]] = free_endpoint().removeprefix("tcp://")
            if host != "here":
                self.type(
                    f"streamsense run sim:rate=50k --sensor {host} --publish {self.ports[host, found[2]]}",
                    "publishing on",
                )
        return self.ports[host, found[2]]

    def type(self, line, life=None):
        """Run a line of shell to its end, or until its output matches `life`. Gives the process and its output."""
        line = ADDRESS.sub(self.address, line)
        self.typed += 1
        log = self.folder / f".{self.typed}.log"
        python = shlex.quote(sys.executable)
        script = f'python() {{ exec {python} -u "$@"; }}\nstreamsense() {{ python -m streamsense "$@"; }}\n{line}'
        with log.open("w") as output:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            process = subprocess.Popen(["sh", "-c", script], cwd=self.folder, env=VARIABLES, **streams)
        self.callback(self.stop, process)
        deadline = time.monotonic() + PATIENCE
        while process.poll() is None and not (life and re.search(life, text(log))):
            assert time.monotonic() < deadline, f"{line}\n{text(log)}"
            time.sleep(0.05)
        assert not life or re.search(life, text(log)), f"{line}\n{text(log)}"
        assert "Traceback" not in text(log), f"{line}\n{text(log)}"
        return process, text(log)

    def finish(self, line):
        words = arguments(line) if line.startswith("streamsense ") else []
        if self.may_fork and tuple(words[:1]) in FORKED and not NEEDS_A_SHELL.search(line):
            process = run_forked(words, VARIABLES, PATIENCE, self.folder)
            self.printed = process.stderr + process.stdout
        else:
            process, self.printed = self.type(line)
        assert process.returncode == 0, f"{line}\n{self.printed}"

    def stop(self, process):
        process.terminate()
        try:
            process.wait(PATIENCE)
        finally:
            process.kill()

    def need_a_sensor(self):
        if not self.daemon:
            self.shell("streamsense run sim:snr=off,rate=250k --control 127.0.0.1:5751")

    def python(self, code):
        if ADDRESS.search(code):
            self.need_a_sensor()
        line = f"python -c {shlex.quote(code)}"
        if re.search(r"while True|subscribe\(", code):
            self.stop(self.type(line, r"one burst|hold off|clear to send|decision \d|b'state/")[0])
        else:
            self.finish(line)

    def shell(self, line):
        line = line.rpartition("pip install . && ")[2]  # tests/test_install.py installs
        words = arguments(line) or [""]
        if NOT_RUN.search(line) or not (words[0] or line.startswith(("mkdir", "python examples/"))):
            return
        line = line.partition("  #")[0]
        # Addresses that the page leaves to their defaults are spelt out, so that they are moved too.
        if words[0] in ("run", "fuse") and "--publish" not in words:
            line += " --publish 127.0.0.1:5750"
        if "--dashboard" in words or words[0] == "dashboard":
            line += " --http 127.0.0.1:0"
        if words[0] == "control" and "--endpoint" not in words:
            line += " --endpoint 127.0.0.1:5751"
        if words == ["listen"]:
            line += " 127.0.0.1:5750"

        if words[0] == "run" and "--duration" not in words and "--check" not in words:
            if self.daemon:
                self.stop(self.daemon)
            self.daemon, _ = self.type(line, "dashboard is at" if "--dashboard" in words else "publishing on")
        elif words[0] in ("listen", "dashboard", "fuse"):
            self.stop(self.type(line, "idle|occupied|dashboard is at|publishing on")[0])
        elif line.startswith("python"):
            self.stop(
                self.type(line.replace("examples", shlex.quote(str(CHECKOUT / "examples")), 1), "transmit \\d")[0]
            )
        elif words[:2] == ["control", "clear"]:  # whose status is its answer
            assert self.type(line)[1].startswith(("Clear", "Not clear"))
        else:
            self.finish(line)

    def transcript(self, body):
        line, _, shown = body.removeprefix("$ ").partition("\n")
        assert self.type(line)[1] == shown


def follow(name, folder):
    folder.mkdir()
    if name != "docs/recording.md":  # which makes its own
        write_recordings(folder)
    with Reader(folder, may_fork=name not in FIRST_CONTACT) as reader:
        for language, body in FENCED.findall(text(PAGES[name])):
            if language == "python":
                reader.python(body)
            elif language == "console":
                reader.transcript(body)
            elif language == "text":
                assert f"\n{body}" in f"\n{reader.printed}", f"{body}\nis not in\n{reader.printed}"
            elif language == "sh":
                for line in body.splitlines():
                    reader.shell(line)
        return reader.typed


def test_the_examples_run_as_written(tmp_path):
    # One test, with pages side by side: they spend much of their time waiting for a sensor.
    with ThreadPoolExecutor(4) as pool:
        runs = {name: pool.submit(follow, name, tmp_path / Path(name).stem) for name in PAGES}

    failures = [f"{name}: {run.exception()!r}" for name, run in runs.items() if run.exception()]
    assert not failures, "\n\n".join(failures).replace("\\n", "\n")
    assert runs["README.md"].result() >= 4
