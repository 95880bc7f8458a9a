"""A first start: the notice that it compiles, and the second process that shares the work."""

import os
import pickle
import select
import subprocess
import sys

import numpy as np
import pytest

from processes import COMPILING, PATIENCE, environment
from streamsense.blocks import Tuning
from streamsense.onebit import compiling, second_process
from streamsense.pipeline import pipeline as pipelines
from streamsense.settings import Settings

KERNELS = """
import os, time
from streamsense.onebit.compiling import kernel

@kernel
def ours(value):
    return value + 1

@kernel
def theirs(value):
    return value * 2

def work():
    theirs(1)

def crash():
    os._exit(1)

def hang():
    with open("alive", "w"):
        time.sleep(1000)
"""
START = """
import logging, sys, kernels
from streamsense.onebit import second_process
logging.basicConfig(format="%(message)s")
logging.getLogger("streamsense").setLevel(logging.INFO)
second_process.usable_cores = lambda: 2
{before}
with second_process.compiling_beside(kernels.{work}):
    first = kernels.ours(1)
print(first, kernels.theirs(3), "loaded" if kernels.theirs.stats.cache_hits else "compiled")
"""


def start(folder, work, before=""):
    (folder / "kernels.py").write_text(KERNELS)
    command = [sys.executable, "-c", START.format(work=work, before=before)]
    variables = environment(NUMBA_CACHE_DIR=str(folder))
    return subprocess.Popen(
        command, cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def test_the_first_start_says_so_and_shares_the_work_and_the_next_does_neither(tmp_path):
    assert start(tmp_path, "work").communicate(timeout=PATIENCE) == ("2 6 loaded\n", COMPILING)

    no_process = "second_process.subprocess.Popen = lambda *_, **__: print('started')"
    assert start(tmp_path, "work", no_process).communicate(timeout=PATIENCE) == ("2 6 loaded\n", "")


@pytest.mark.parametrize(
    ("work", "before"),
    [
        ("crash", ""),
        ("work", "sys.executable = 'missing'"),
        ("hang", "second_process._PATIENCE_SECONDS = second_process._PATIENCE_FACTOR = 0"),
    ],
)
def test_what_the_second_process_leaves_undone_is_compiled_with_no_second_notice(work, before, tmp_path):
    assert start(tmp_path, work, before).communicate(timeout=PATIENCE) == ("2 6 compiled\n", COMPILING)


def test_the_second_process_ends_when_the_first_is_killed(tmp_path):
    os.mkfifo(tmp_path / "alive")
    with start(tmp_path, "hang") as parent, (tmp_path / "alive").open() as alive:  # this waits for the child to open it
        parent.kill()
        assert select.select([alive], [], [], PATIENCE)[0]
        assert alive.read() == ""


def test_the_two_shares_are_separate_and_together_they_are_a_pipelines_kernels(monkeypatch):
    """Kernels are noted, with their arguments' types, as they are called."""
    called = set()

    def note(kernel):
        def noted(*arguments):
            called.add((kernel.__name__, tuple(map(kernel.typeof_pyval, arguments))))
            return kernel(*arguments)

        return noted

    def kernels_of(work):
        called.clear()
        work()
        return set(called)

    for module in [module for name, module in sys.modules.items() if name.startswith("streamsense.")]:
        for name, value in list(vars(module).items()):
            if any(value is kernel for kernel in compiling._is_cached):
                monkeypatch.setattr(module, name, note(value))
    sent = []
    monkeypatch.setattr(second_process._Child, "wait", lambda child: sent.append(pickle.dumps(child._work)))
    pipeline = pipelines.Pipeline(Settings(), 4, Tuning(1e6))

    everything = kernels_of(lambda: pipeline.compile(np.dtype(np.int16), second_process=True))
    first = kernels_of(lambda: pipeline.panel.judges[0].compile_guards(pipeline._stretches.rings[0]))
    second = kernels_of(pickle.loads(sent[0]))

    assert first
    assert not first & second
    assert first | second == everything
    assert len({name for name, _ in everything}) == len(everything)  # none is compiled for two sets of types
