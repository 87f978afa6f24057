import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from doatrack.cli import main

LINE = ["bounds", "--array", "line:4:0.5", "--carrier", "343", "--speed", "343"]


def test_the_bound_for_a_line_is_the_textbooks(capsys):
    assert main([*LINE, "--snr", "10", "--rate=2e6", "--azimuths", "60", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    (row,) = report["std_deg"]
    omega_std = np.sqrt(6 / (1e6 * 10 * 4 * (4**2 - 1)))
    assert report["snapshots"] == 10**6
    assert row["deterministic"] == pytest.approx(np.degrees(omega_std / (np.pi * np.sqrt(0.75))))
    assert row["correlated"] < row["iid"] < row["unknown-noise"] < row["ivssf"]
    assert row["ivssf"] < row["ivssf-one-sided"]


def test_the_table_has_a_row_for_each_angle_and_says_inf_where_the_array_is_blind(capsys):
    flags = "--array circle:5:0.3 --carrier 433e6 --azimuths 10,50 --elevations 0,30"
    assert main(["bounds", *flags.split()]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[-4:]]
    assert [row[1] for row in rows] == ["10", "0", "50", "30"]
    assert [row.count("inf") for row in rows] == [0, 6, 0, 0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--window 1", "needs --rate"),
        ("--azimuths 30,30", "cannot tell"),
        ("--azimuths 30,60 --elevations 5", "as many elevations"),
        ("--rate 1 --window 0.1", "at least 1 snapshot"),
        ("--correlation 1", "at most 0.9999"),
        ("--lags 3", "even number"),
    ],
)
def test_wrong_flags_get_one_line(capsys, flags, message):
    assert main([*LINE, *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_one_command_draws_the_papers_six_figures(tmp_path):
    script = Path(__file__).parents[2] / "benchmarks" / "paper_figures.py"
    subprocess.run([sys.executable, script, "--trials=20", f"--out={tmp_path}"], check=True)
    drawn = {path.name for path in tmp_path.iterdir()}
    assert drawn == {path.name for path in (script.parents[1] / "docs/images").glob("paper-*")}
    assert len(drawn) == 6
