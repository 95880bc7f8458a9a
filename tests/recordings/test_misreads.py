import os

import numpy as np
import pytest
from scipy.signal import lfilter

from forms import FORMS, content, opened
from streamsense.recordings import options
from streamsense.recordings.datatypes import sigmf_name
from streamsense.recordings.misreads import warn_if_source_misread
from streamsense.settings import Settings

N = 6000
SIGMAS = {"u1": 12, "i1": 12, "<i2": 300, ">i2": 300, "<i4": 1e5, "<f4": 0.1, ">f4": 0.1, "<f8": 1}


def noise(rng, antennas, taps=1):
    white = rng.standard_normal((N, antennas)) + 1j * rng.standard_normal((N, antennas))
    return lfilter(np.ones(taps) / taps**0.5, 1, white, axis=0)


def steered(rng, antennas, signal):
    return signal.reshape(-1, 1) * np.exp(2j * np.pi * rng.random(antennas))


def tone(frequency):
    return np.exp(2j * np.pi * frequency * np.arange(N))


def symbols(rng):
    return np.repeat(rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], N // 4), 4)


SCENES = {
    "noise": noise,
    "narrow noise": lambda rng, m: noise(rng, m, 20) * np.arange(1, m + 1) / m,
    "faint noise": lambda rng, m: noise(rng, m) / 20,
    "offsets": lambda rng, m: noise(rng, m) + 3 * noise(rng, m)[0],
    "tone": lambda rng, m: noise(rng, m) + steered(rng, m, 3 * tone(0.25)),
    "bare tone": lambda rng, m: np.tile(9 * tone(0.01)[:, None], m),
    "two tones": lambda rng, m: noise(rng, m) + steered(rng, m, tone(0.1)) + steered(rng, m, tone(0.35)),
    "broadside": lambda rng, m: noise(rng, m) / 3 + noise(rng, 1, 10),
    "pulsed": lambda rng, m: noise(rng, m) + steered(rng, m, symbols(rng) * np.tile([0, 2, 3, 2], N // 4)),
    "burst": lambda rng, m: noise(rng, m) / 3 + steered(rng, m, 9 * tone(0.07) * (np.arange(N) < 300)),
    "real only": lambda rng, m: noise(rng, m).real + 0.05j * noise(rng, m).real,
    "dead antenna": lambda rng, m: noise(rng, m) * (np.arange(m) > 0),
}


def stored(x, dtype, sigma=None):
    parts = np.ascontiguousarray(x).view(float) * (sigma or SIGMAS[dtype])
    if (dtype := np.dtype(dtype)).kind == "f":
        return parts.astype(dtype)
    limits = np.iinfo(dtype)
    return np.clip(np.round(parts + (dtype.kind == "u") * limits.max / 2), limits.min, limits.max).astype(dtype)


@pytest.fixture
def warning(tmp_path, caplog):
    def warning(values, antennas, datatype=None):
        caplog.clear()
        values.tofile(tmp_path / "a")
        opened(tmp_path / "a", antennas=antennas, datatype=datatype or sigmf_name(values.dtype))
        return " ".join(message for message in caplog.messages if "look like" in message)

    return warning


@pytest.mark.parametrize("scene", SCENES)
def test_correct_samples_give_no_warning(warning, scene):
    rng = np.random.default_rng(5)
    for dtype, antennas in zip(SIGMAS, [2, 4, 2, 3, 4, 2, 5, 8], strict=True):
        assert not warning(stored(SCENES[scene](rng, antennas), dtype), antennas), dtype


@pytest.mark.parametrize("dtype", ["u1", "i1", "<i2", "<u2", "<i4"])
def test_clipped_one_bit_and_full_range_samples_give_no_warning(warning, dtype):
    rng, top = np.random.default_rng(6), 2.0 ** (8 * np.dtype(dtype).itemsize - 1)
    x = noise(rng, 2) + steered(rng, 2, tone(0.125))
    signs = np.sign(x.real) + 1j * np.sign(x.imag)
    for values in (
        *(stored(x, dtype, top * level) for level in (0.5, 3, 50)),
        *(stored(signs, dtype, level) for level in (1, top / 2, top - 1, top)),
        stored(signs + x / 50, dtype, top / 2),
        stored(steered(rng, 2, tone(0.0123)), dtype, top - 1),
        np.frombuffer(rng.bytes(2**16), dtype),
        (stored(x, "i1").astype(int) * int(top / 128)).astype(dtype.replace("u", "i")),
    ):
        assert not warning(values, 2)


@pytest.mark.parametrize("dtype", ["u1", "i1", "<i2"])
def test_strong_keyed_carriers_give_no_warning(warning, dtype):
    rng = np.random.default_rng(13)
    top = 2.0 ** (8 * np.dtype(dtype).itemsize - 1)
    for antennas in [1, 2, 4] * 3:
        keyed = steered(rng, antennas, symbols(rng).real)
        assert not warning(stored(keyed + noise(rng, antennas) / 150, dtype, 0.6 * top), antennas)
        assert not warning(stored(keyed + noise(rng, antennas) / 5, dtype, 1.5 * top), antennas)


@pytest.mark.parametrize("taken", ["ci8", "ci16_le"])
def test_floats_that_were_whole_numbers_are_noticed(warning, taken):
    values = stored(noise(np.random.default_rng(14), 2), "i1").astype("<f4")
    assert "look like cf32_le" in warning(values, 2, taken)


def test_real_recordings_give_no_warning(shared, warning):
    for path in (shared / "recordings").iterdir():
        if path.suffix in (".sigmf-meta", ".npy", ".cu8"):
            samples = content(path, antennas=1 if path.suffix == ".cu8" else None)
            for start in range(0, len(samples), 2**15):
                assert not warning(samples[start:][: 2**15], samples.shape[1]), path


@pytest.mark.parametrize("true", ["u1", "i1", "<i2", ">i2", "<f4", ">f4", "<f8"])
def test_a_wrong_datatype_is_noticed(warning, true):
    values = stored(noise(np.random.default_rng(7), 4), true)
    for taken in {"cu8", "ci8", "ci16_le", "ci16_be", "cf32_le", "cf64_le"} - {sigmf_name(values.dtype)}:
        assert "Check --datatype" in warning(values, 4, taken), taken


@pytest.mark.parametrize(
    ("true", "taken"), [(">i2", "cu16_le"), ("<u2", "ci16_be"), ("<u2", "ci8"), ("<u2", "cu8"), (">f4", "ci32_le")]
)
def test_two_faults_of_a_datatype_at_once_are_noticed(warning, true, taken):
    values = stored(noise(np.random.default_rng(15), 2), true, sigma=300)
    assert "Check --datatype" in warning(values, 2, taken)


@pytest.mark.parametrize(("true", "taken"), [(1, 2), (1, 4), (2, 4), (4, 8), (4, 2), (4, 3), (5, 4), (8, 4), (2, 3)])
def test_a_wrong_antenna_count_is_noticed_more_often_than_not(warning, true, taken):
    """Some channels hide it: 4 antennas taken as 2 show only if the two pairs differ along two directions."""
    rng, noticed = np.random.default_rng(8), 0
    for _ in range(5):
        x = noise(rng, true, 2) * np.linspace(1, 1.4, true) + steered(rng, true, noise(rng, 1, 2))
        noticed += f"of {true} antenna" in warning(stored(x, "<i2"), taken)
    assert noticed >= 3


@pytest.mark.parametrize("antennas", [2, 4])
def test_a_real_rtl_433_file_is_noticed_to_be_one_antenna(shared, caplog, antennas):
    opened(shared / "recordings" / "g001_433.92M_250k.cu8", antennas=antennas)
    assert "those of 1 antenna" in caplog.text


def test_a_pipe_is_checked_too(tmp_path, caplog):
    os.mkfifo(path := tmp_path / "a.cs8")
    blocks = opened(path, antennas=2).blocks(10**4)
    with path.open("r+b", buffering=0) as writer:
        writer.write(stored(noise(np.random.default_rng(9), 2), "u1").tobytes())
        next(blocks)
    list(blocks)
    assert "look like cu8, not ci8" in caplog.text


@pytest.mark.parametrize("form", FORMS)
def test_a_right_file_of_any_format_gives_no_warning(tmp_path, caplog, form):
    samples = stored(SCENES["tone"](np.random.default_rng(10), 3), "<i2").reshape(N, 3, 2)
    warn_if_source_misread(opened(FORMS[form](tmp_path, samples)))
    assert not caplog.messages


@pytest.mark.parametrize("form", ["archive", "collection", "wav", "rf64_extensible", "hdf5_q_first"])
def test_a_wrong_type_in_any_format_is_noticed(tmp_path, caplog, form):
    swapped = stored(noise(np.random.default_rng(11), 2), "<i2").byteswap().reshape(N, 2, 2)
    warn_if_source_misread(opened(FORMS[form](tmp_path, swapped)))
    assert "look like ci16_be, not ci16_le. Check --datatype." in caplog.text


def test_a_wrong_count_in_metadata_is_not_blamed_on_the_option(tmp_path, caplog):
    samples = stored(noise(np.random.default_rng(12), 1, 3), "<i2").reshape(-1, 2, 2)
    warn_if_source_misread(opened(FORMS["wav"](tmp_path, samples)))
    assert "of 1 antenna, not 2. Check the number of channels in its metadata." in caplog.text


@pytest.mark.parametrize(("given", "used", "warnings"), [(None, "<i2", 0), ("cs16", "<i2", 0), ("cu8", "u1", 1)])
def test_the_datatype_option_wins_over_a_stated_type(caplog, given, used, warnings):
    assert options.sample_type(Settings(datatype=given), "a", np.dtype("<i2")) == np.dtype(used)
    assert len(caplog.messages) == warnings


@pytest.mark.parametrize("scene", ["noise", "narrow noise", "tone", "broadside", "pulsed", "dead antenna"])
@pytest.mark.parametrize("sigma", [0.01, 300])
def test_half_floats_are_named_whatever_they_are_read_as(warning, scene, sigma):
    values = stored(SCENES[scene](np.random.default_rng(8), 2), "<f2", sigma)

    for datatype in "cu8", "cs16", "ci32_le", "cf32":
        assert "16-bit floats" in warning(values, 2, datatype)


def test_the_cure_for_half_floats_works(warning, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = stored(noise(np.random.default_rng(9), 2), "<f2", 0.1)
    advice = warning(values, 2, "cs16").partition("as with ")[2].removesuffix(".")

    eval(advice, {"numpy": np, "NAME": "a"})

    converted = np.fromfile("new.cf32", "<f4")
    assert np.array_equal(converted, values.ravel())
    assert not warning(converted, 2)
