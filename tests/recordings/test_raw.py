import struct
import tracemalloc

import pytest

from streamsense.errors import InputError, RunError
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

CODES = {
    "cu8": "<B",
    "cs8": "<b",
    "ci8": "<b",
    "sc8": "<b",
    "cs16": "<h",
    "SC16": "<h",
    "ci16_le": "<h",
    "CI16_BE": ">h",
    "cu16": "<H",
    "cu16_be": ">H",
    "cs32": "<i",
    "ci32_be": ">i",
    "cu32_le": "<I",
    "Cf32": "<f",
    "fc32": "<f",
    "cf32_be": ">f",
    "cf64": "<d",
    "fc64": "<d",
    "cf64_be": ">d",
}


@pytest.mark.parametrize("by_extension", [True, False])
@pytest.mark.parametrize("name", CODES)
def test_each_datatype_reads_what_struct_wrote(tmp_path, name, by_extension):
    order, code = CODES[name]
    values = [1, 2, 3, 200 if code.isupper() else -4]
    path = tmp_path / (f"a.{name}" if by_extension else "a.cu8")
    path.write_bytes(struct.pack(f"{order}4{code}", *values))
    (block,) = open_source(path, Settings(antennas=2, datatype=None if by_extension else name)).blocks(9)
    assert block.samples.tolist() == [[values[:2], values[2:]]]


@pytest.mark.parametrize("name", ["rf32_le", "ri16_be", "ru8", "s16", "float32", "INT16"])
def test_real_types_are_refused_by_name(tmp_path, name):
    (tmp_path / "a").write_bytes(bytes(64))
    with pytest.raises(InputError, match=f"{name}, which means real-valued"):
        open_source(tmp_path / "a", Settings(antennas=2, datatype=name))


def test_a_cut_file_is_read_up_to_the_cut_with_one_warning(tmp_path, caplog):
    (tmp_path / "a.cu8").write_bytes(bytes(range(11)))
    source = open_source(tmp_path / "a.cu8", Settings(antennas=2))
    for _ in range(2):
        assert b"".join(block.samples.tobytes() for block in source.blocks(1)) == bytes(range(8))
    assert len(caplog.records) == 1


def test_a_file_truncated_while_it_is_read_is_an_error_not_old_samples(tmp_path):
    (path := tmp_path / "a.cu8").write_bytes(bytes(400))
    blocks = open_source(path, Settings(antennas=2)).blocks(10)
    next(blocks)
    path.write_bytes(bytes(50))
    with pytest.raises(RunError, match="became shorter"):
        next(blocks)


def test_a_file_is_never_held_whole(tmp_path):
    size = 2**26
    with (path := tmp_path / "a.cu8").open("wb") as file:
        file.truncate(size)
    tracemalloc.start()
    read = sum(block.samples.nbytes for block in open_source(path, Settings(antennas=2)).blocks(2**14))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert read == size
    assert peak < size / 16
