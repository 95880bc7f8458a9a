"""Samples as text, as bladeRF-cli writes them and as people save them again."""

import tracemalloc

import numpy as np
import pytest

from forms import content, fuzz, opened
from streamsense.errors import InputError

X = np.random.default_rng(9).integers(-2048, 2048, (70, 2, 2), np.int16)


def lines(form="{}, {}, {}, {}\n", samples=X):
    return "".join(form.format(*row) for row in samples.reshape(len(samples), -1).tolist())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.CSV"


SAVED = {
    "windows": lines("{}, {}, {}, {}\r\n").encode("utf-8-sig"),
    "old mac": lines("{},{},{},{}\r").encode(),
    "unicode text": lines("{}\t{}\t{}\t{}\r\n").encode("utf-16"),
    "decimal commas": lines("{},0;{},0;{},0;{},0\n").encode(),
    "quoted": lines('"{}","{}","{}","{}",\n').encode(),
    "aligned": lines("{:7}{:7}{:7}{:7}\n").encode(),
    "numpy": ("# I0,Q0,I1,Q1\n" + lines("{:e},{:e},{:e},{:e}\n")).encode(),
    "titles": ("Capture, 2024\n,,,\nrx1_real,rx1_imag,RX2 I,RX2 Q\n" + lines() + ",,,\n\n").encode(),
    "pandas": ("0,1,2,3\n" + lines("{},{},{},{}\n")).encode(),
    "minus signs": lines().replace("-", "\N{MINUS SIGN}").rstrip().encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_way_of_saving_gives_the_same_samples(path, name):
    path.write_bytes(SAVED[name])
    np.testing.assert_array_equal(content(path), X)
    assert opened(path).dtype == np.int16


@pytest.mark.parametrize("name", ["a.txt", "a.dat", "a"])
def test_a_table_of_any_name_is_read_unless_a_type_is_given(tmp_path, caplog, name):
    (tmp_path / name).write_text(lines())
    np.testing.assert_array_equal(content(tmp_path / name), X)
    assert not caplog.text
    opened(tmp_path / name, datatype="cs16", antennas=2)
    assert "is text" in caplog.text


def test_fractions_and_large_values_are_kept(path):
    path.write_text("1, 2\n0.125, 40000\n")
    assert content(path).tolist() == [[[1, 2]], [[0.125, 40000]]]


@pytest.mark.parametrize("line", ["1, 2, 3", "1, , 3, 4", "1, 2, 3, 4, 5", "Total", "1, 2, x, 4"])
@pytest.mark.parametrize("number", [2, 71])
def test_a_line_that_is_no_row_is_named_and_deleting_it_cures_that(path, line, number):
    rows = lines().splitlines(keepends=True)
    rows.insert(number - 1, line + "\n")
    path.write_text("".join(rows))
    with pytest.raises(InputError, match=f"Line {number} of .* delete it"):
        opened(path)
    del rows[number - 1]
    path.write_text("".join(rows))
    np.testing.assert_array_equal(content(path), X)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("7,{},{},{},{}\n"), "5 columns"),
        ("index,time,I,Q\n" + lines(), "Column 1 .* 'index'"),
        ("I1,I2,Q1,Q2\n" + lines(), "Column 2 .* 'I2'"),
        (lines("{:,};{:,};{:,};{:,}\n"), "thousands"),
        (lines('"{:,}","{:,}","{:,}","{:,}"\n'), "thousands"),
        ("1, 2, , 4\n" + lines(), "Line 1 "),
        ("n/a, 2, 3, 4\n" + lines(), "Line 1 "),
        (lines("12:00:00,{},{},{},{}\n"), "delete that column"),
        ("1\n2\n", "no row of two or more"),
        (("1,-2," * 70 + "\n") * 4, "Transpose it"),
    ],
    ids=range(10),
)
def test_a_table_whose_meaning_is_in_doubt_is_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        opened(path)


def test_a_column_of_row_numbers_and_a_cut_last_line_get_warnings(path, caplog):
    path.write_text("".join(f"{number},{line}\n" for number, line in enumerate(lines("{},{},{}\n").split())) + "70,-")
    assert opened(path).length == 70
    assert "Column 1 of" in caplog.text
    assert "leaving 4 bytes" in caplog.text


def test_a_long_table_is_never_held_whole_and_reads_from_any_start(path):
    path.write_text(lines() * 2000)
    tracemalloc.start()
    (last,) = opened(path, start=f"{70 * 1999}samples").blocks(999)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_array_equal(last.samples, X)
    assert peak < path.stat().st_size / 2


def test_a_damaged_table_gives_samples_or_a_message(path):
    path.write_text("I,Q,I,Q\n" + lines(samples=X[:5]))
    fuzz(path, trials=150)
