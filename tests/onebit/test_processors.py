"""The kernels in fresh processes: compiled for other processors, and with a cache in trouble."""

import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.codegen import get_host_cpu_features

from processes import environment

# Two kernels that compile quickly, since each job below compiles them anew.
TWO_KERNELS = """
import numpy
from streamsense.onebit.compiling import kernel

@kernel
def first(values):
    return values[0]

@kernel
def last(values):
    return values[-1]

values = numpy.arange(100, 501)
print(first(values) + last(values), *("cached" if each.stats.cache_hits else "compiled" for each in (first, last)))
"""


def python(*arguments, cwd=None, **variables):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment(**variables), cwd=cwd, capture_output=True, text=True, timeout=280)


@pytest.mark.long  # each compiles every kernel anew
@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("haswell", "+avx2")])
def test_the_kernels_are_exact_on_another_processor(name, features):
    if features and features not in get_host_cpu_features():
        pytest.skip(f"this processor cannot run code for {name}")
    tests = [
        Path(__file__).with_name(file)
        for file in ("test_kernels.py", "test_gate.py", "test_slow_noise.py", "test_levels.py")
    ]
    tests.append(
        f"{Path(__file__).parents[1]}/pipeline/test_stage.py::test_signs_and_levels_are_exactly_the_twins[plan]"
    )
    result = python("-m", "pytest", "-qx", *tests, "-k", "exact", NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES=features)
    assert result.returncode == 0, result.stdout + result.stderr


def test_a_damaged_cache_is_rebuilt(tmp_path):
    job = tmp_path / "job.py"
    job.write_text(TWO_KERNELS)
    assert python(job, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "600 compiled compiled\n"
    cut, zeroed = tmp_path.rglob("*.nbc")
    cut.write_bytes(cut.read_bytes()[:100])
    data = zeroed.read_bytes()
    zeroed.write_bytes(data[:2000] + bytes(500) + data[2500:])
    assert python(job, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "600 compiled compiled\n"
    assert python(job, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "600 cached cached\n"


def test_it_works_with_nowhere_to_cache(tmp_path):
    job = tmp_path / "job.py"
    job.write_text(TWO_KERNELS)
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in the way stops even root
    result = python(job, **dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"], str(blocked)))
    assert result.stdout == "600 compiled compiled\n"
    assert result.stderr.count("NUMBA_CACHE_DIR") == 1


SMALL_KERNEL = """
import numpy
from streamsense.onebit.compiling import inline, kernel

@inline
def square(value):
    return value * value

@kernel
def last_squared(values):
    return square(values[-1])

print(last_squared(numpy.arange(8)))
"""
HIDE = "def hide(kind, name): setattr(kind, name, property(lambda self: self.renamed, lambda self, value: None))"
FORGET_OPTIONS = """
for name in "_nrt", "no_cfunc_wrapper", "no_cpython_wrapper":
    owner = next(kind for kind in cpu.CPUTargetOptions.__mro__ if name in vars(kind))
    setattr(owner, name + "_renamed", getattr(owner, name))
    delattr(owner, name)
"""
RENAMINGS = {
    "an imported class": "import numba.core.ccallback; del caching.FunctionCache",  # Numba itself keeps it
    "an attribute of the cache": "hide(caching.FunctionCache, '_impl')",
    "what loads and saves": "for name in 'rebuild', 'reduce': hide(caching.CompileResultCacheImpl, name)",
    "what names an entry": "hide(codegen.JITCPUCodegen, 'magic_tuple')",
    "the private options": FORGET_OPTIONS,
    "the list of options": "del cpu.CPUTargetOptions",
}


@pytest.fixture(scope="module")
def cached_kernel(tmp_path_factory):
    """A folder with a small kernel in it, which today's Numba has cached there."""
    folder = tmp_path_factory.mktemp("kernel")
    (folder / "small.py").write_text(SMALL_KERNEL)
    result = python("small.py", cwd=folder, NUMBA_CACHE_DIR=str(folder))
    assert (result.stdout, result.stderr) == ("49\n", "")
    assert list(folder.rglob("*.nbc"))
    return folder


@pytest.mark.parametrize("renamed", RENAMINGS)
def test_a_private_name_that_numba_renames_costs_only_the_cache(renamed, cached_kernel):
    program = ["from numba.core import caching, codegen, cpu", HIDE, RENAMINGS[renamed], "import small"]
    result = python("-c", "\n".join(program), cwd=cached_kernel, NUMBA_CACHE_DIR=str(cached_kernel))
    assert result.stdout == "49\n", result.stderr
    assert result.stderr.count("cannot be saved with Numba") == 1


SHORTCUTS = """
import small
helper = small.square.overloads[small.square.signatures[0]].library
kernel = small.last_squared.overloads[small.last_squared.signatures[0]].library
print(type(helper).__name__, type(kernel).__name__)
"""
# Each but the first changes something that the shortcuts use, and that Numba itself can do without.
CHANGES = {
    "nothing": ("", "_HelperLibrary _KernelLibrary"),
    "a class": ("del codegen.JITCodeLibrary", "JITCodeLibrary JITCodeLibrary"),
    "an attribute": ("hide(llvmlite.binding.ValueRef, 'add_function_attribute')", "_HelperLibrary JITCodeLibrary"),
}


@pytest.mark.parametrize("changed", CHANGES)
def test_a_shortcut_is_taken_unless_numba_has_changed_and_the_result_is_the_same(changed, tmp_path):
    (tmp_path / "small.py").write_text(SMALL_KERNEL)
    change, libraries = CHANGES[changed]
    program = ["import llvmlite.binding; from numba.core import codegen", HIDE, change, SHORTCUTS]
    result = python("-c", "\n".join(program), cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert (result.stdout, result.stderr) == (f"49\n{libraries}\n", "")
