import csv
import json
import math
import signal
import sys
import time

import pytest

from processes import PATIENCE, started
from streamsense.cli.main import main
from streamsense_sim.paper import loss, null_law, signal_law
from streamsense_sim.paper.trials import Trials


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    assert reproduce(folder, "--trials", 100, "--workers", 3) == 0
    return contents(folder)


def reproduce(folder, *arguments):
    return main(["reproduce", "--output", str(folder), *map(str, arguments)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def run(experiment, count):
    return experiment.run(Trials(count, (0, 0), 2, lambda _: None))


def test_the_numbers_depend_on_the_seed_and_not_on_the_workers_or_other_figures(whole, tmp_path, no_plots):
    assert reproduce(tmp_path / "same", "4,3", 1, "--trials", 100, "--workers", 1) == 0
    assert reproduce(tmp_path / "new", 2, "--trials", 100, "--seed", 1) == 0
    same = ("figure1.csv", "figure3.csv", "table2.csv", "figure4.csv", "losses.csv")
    assert contents(tmp_path / "same") == {name: whole[name] for name in same}
    assert contents(tmp_path / "new")["figure2.csv"] != whole["figure2.csv"]


def test_no_two_chunks_draw_the_same_numbers_and_progress_adds_up():
    told = []
    drawn = Trials(1000, (0, 1), 2, told.append).run(lambda rng, count: rng.random(count), 2000)
    assert len(set(drawn)) == 1000
    assert len(told) > 1
    assert sum(told) == 1000 * 2000


def test_every_figure_is_drawn(whole):
    pytest.importorskip("matplotlib")
    assert all(whole[f"figure{number}.png"].startswith(b"\x89PNG") for number in range(1, 5))


def test_the_papers_values_are_printed_beside_ours(tmp_path, no_plots, capsys):
    assert reproduce(tmp_path, 2, 3, "--trials", 100) == 0
    out = capsys.readouterr().out
    assert all(word in out for word in ("5.44e-06", "2.20e-03", "floor"))


def test_without_matplotlib_the_numbers_are_written_and_the_cure_is_named(tmp_path, no_plots, caplog):
    assert reproduce(tmp_path, 2, "--quick") == 0
    assert "[plot]" in caplog.text
    table = csv.DictReader((tmp_path / "table1.csv").read_text().splitlines())
    assert [row["window"] for row in table] == ["16", "32", "64"]


def test_nothing_is_overwritten_without_force(tmp_path, no_plots, capsys):
    (tmp_path / "table1.csv").write_text("mine")
    assert reproduce(tmp_path, 1, 2, "--trials", 100) == 2
    assert "--force" in capsys.readouterr().err
    assert reproduce(tmp_path / "table1.csv", 2, "--force") == 2
    assert contents(tmp_path) == {"table1.csv": b"mine"}
    assert reproduce(tmp_path, 2, "--trials", 100, "--force") == 0
    assert (tmp_path / "table1.csv").read_text().startswith("window,")


@pytest.mark.parametrize("words", ["5", "roc", "--trials 1e9", "--workers 0", "--seed -1", "--quick --trials 200"])
def test_a_bad_request_is_refused_before_anything_is_made(tmp_path, capsys, words):
    assert reproduce(tmp_path / "new", *words.split()) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not contents(tmp_path)


def test_ctrl_c_ends_a_run_quietly_and_keeps_finished_figures(tmp_path):
    pytest.importorskip("matplotlib")
    with started("reproduce", 2, 4, "--quick", "--output", tmp_path) as process:
        deadline = time.monotonic() + PATIENCE
        while not (tmp_path / "figure2.png").exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert set(contents(tmp_path)) == {"figure2.csv", "table1.csv", "figure2.png"}


def test_the_beta_fits_better_than_the_chi_square_where_they_differ():
    shortest = run(null_law, 30_000)[1][0]
    assert shortest["floor"] < shortest["beta"] < shortest["chi_square"]
    strongest = run(signal_law, 3000)[1][-1]
    assert strongest["beta"] < 10 * strongest["floor"] < strongest["chi_square"]  # noise: under 1 in 10,000


def test_detection_agrees_with_an_independent_simulation(shared):
    count, reference = 200, json.loads((shared / "maths" / "reference.json").read_text())["fig4"]
    ours = {row["snr_db"]: row for row in run(loss, count)[0]}
    names = {"lmpit": "lmpit", "emr": "emr", "rao": "rao", "one_bit_emr": "onebit_emr", "rao_longer": "rao_n4935"}
    for name, theirs in names.items():
        for snr, pd, se in zip(reference["snr_db"], reference[theirs]["pd"], reference[theirs]["se"], strict=False):
            assert abs(ours[snr][name] - pd) <= 4 * math.sqrt(pd * (1 - pd) / count + se**2) + 1 / count
