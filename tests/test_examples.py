import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

EXAMPLES = Path(__file__).parents[1] / "examples"
read_columns = runpy.run_path(str(EXAMPLES / "read_log.py"))["read_columns"]

# For each script: its arguments, what it must print, and the figures it must save.
RUNS = {
    "regulation": ([], ["unstable: 2 poles", "<= 7.101"], ["regulation"]),
    "guarantees": ([], ["no guarantee", "0.00063481", "7.100"], ["guarantees"]),
    "tracking": ([], ["0.199", "0.0219"], ["tracking"]),
    "furnace": ([], ["it is certified", "stable: proved for every model", "furnace.c"], ["furnace", "furnace_tuning"]),
    "record_to_controller": ([], ["synthetic", "s^1.477", "is certified"], ["record_fit", "record_control"]),
    "dosing": ([], ["as the model             0.450        1.00 to 1.00"], ["dosing"]),
    "fast_charging": ([], ["synthetic", "by 110.9 mV", "at up to 4.18"], ["spectrum_fit", "fast_charging"]),
    "read_log": (["log.csv", "u"], ["u: 300 values from -1 to 1"], []),
    "monte_carlo": (
        ["--runs", "8"],
        ["8 trials", "Proved stable for every order", "wider is unstable"],
        ["monte_carlo"],
    ),
}


@pytest.fixture
def folder(tmp_path):
    U = np.repeat([1.0, -1, 0.5, 1, -1], 60)
    T, Y = cf.from_tf("2/(s^0.6+1)").sample(0.1).forced_response(None, U)
    rows = "\n".join(f"{t:.1f};{u};{y + 3:.4f}".replace(".", ",") for t, u, y in zip(T, U, Y, strict=True))
    (tmp_path / "log.csv").write_text(f"Rig 4\n\nZeit;u;Spannung\n{rows}\n", "utf-16")
    return tmp_path


def run(folder, script, *arguments, succeeds=True):
    command = [sys.executable, EXAMPLES / f"{script}.py", *arguments]
    # What can be printed in ASCII can be printed on any console, such as one in cp1252 or cp437.
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONIOENCODING": "ascii:strict"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="ascii", check=False)
    assert (done.returncode == 0) == succeeds, done.stderr
    assert "Warning" not in done.stderr
    return done.stdout if succeeds else done.stderr


@pytest.mark.parametrize("script", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_every_script_runs(script, folder):
    arguments, phrases, figures = RUNS[script]
    printed = run(folder, script, *arguments)
    assert all(phrase in printed for phrase in phrases), printed
    assert {path.stem for path in folder.glob("*.png")} == set(figures)


def test_the_users_own_record(folder):
    printed = run(folder, "record_to_controller", "log.csv", "--columns", "Zeit", "u", "Spannung")
    assert "synthetic" not in printed
    assert float(printed.split("alpha1 =")[1].split()[0]) == pytest.approx(0.6, abs=1e-3)
    assert run(folder, "record_to_controller", "log.csv", succeeds=False).startswith("error: no line has the columns")


def test_dask_gives_the_same_study(folder):
    pytest.importorskip("distributed")
    tables = []
    for extra in ([], ["--dask"]):
        run(folder, "monte_carlo", "--runs", "12", "--seed", "3", *extra)
        tables.append((folder / "monte_carlo.csv").read_text())
    assert tables[0] == tables[1]
    assert {"stable", "unstable"} <= set(tables[0].split(","))


PLAIN = "t,u,y\n0.0,1,2.5\n0.5,-1,1250.25\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        GERMAN.encode(),
        PLAIN.replace(",", "\t").encode(),
        ("Messung für Ofen 2, Halle 1\n\n" + GERMAN.replace("\n", "\n;;\n\n")).encode("cp1252"),
        b'"T", "U", "Y"\n"0,0",1,"2,5",\n"0,5",-1,"1250,25",\n',
        PLAIN.replace("y\n", "y\ns,%,°C\n").encode("cp1252"),
        PLAIN.replace("y\n", "y\nstarted by hand\n").encode(),
        PLAIN.replace("t,u,y", "t (s),u [µF],y/°C").encode("cp1252"),
        PLAIN.replace(",", "   ").encode(),
        ("# " + PLAIN).encode(),
        ("a line of the instrument's settings\n" * 300 + PLAIN).encode(),
        b"PK,t,u,y\n1,0,1,2.5\n2,0.5,-1,1250.25\n",
        b"t,T,u,y\n0,20,1,2.5\n0.5,21,-1,1250.25\n",
        b't,u,y\n0,1,2.5\n0.5,-1,"1,250.25"\n',
        b"t,u,y\n2024-12-31 23:59:59.8,1,2.5\n2025-01-01 00:00:00.3,-1,1250.25\n",
        b"t;u;y\n31.12.2024 10:00:00,0;1;2,5\n31.12.2024 10:00:00,5;-1;1.250,25\n",
        b"t,u,y\n23:59:59.8,1,2.5\n00:00:00.3,-1,1250.25\n",
    ],
)
def test_files_as_people_save_them(data, tmp_path):
    (tmp_path / "log.csv").write_bytes(data)
    assert_allclose(read_columns(tmp_path / "log.csv", ["t", "u", "y"]), [[0, 0.5], [1, -1], [2.5, 1250.25]])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"title\nt,u,y\n0,1,2\n\n1,OVER,2\n", "line 5, column u: 'OVER' is not a number"),
        (b"0,1,2\n1,1,2\n", "the file has no header"),
        (b"t,u,y\n01/02/2024 10:00,1,2\n03/02/2024 10:00,1,2\n", "the day or the month could come first"),
        (b"t,u,y\n10:00,1,2\n10:01,1,2\n", "is not a time as h:mm:ss"),
        (b"PK\x03\x04 and no more", "an archive, or a damaged workbook"),
        (b"t,u,y\n0,1,2,5\n", "line 2 has more fields than the table"),
        (b"t,u,y\n0,5,1,5,2,5\n", "line 2 has more fields"),
        (b"t;u;y\n0;1;1,250\n", "'1,250' could be a fraction or thousands"),
        (b"t;u;y\n0,5;1;1.250\n", "'1.250' is not a number with the decimal mark ','"),
        (b"t,u,y,y\n0,1,2,3\n", "a column name twice"),
        (PLAIN.encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        (b"t,u,y\n", "no rows"),
        (b"t,u,y\n0,1,\n", "column y is empty"),
        (b"", "the file is empty"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_cause(data, message, tmp_path):
    (tmp_path / "log.csv").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_columns(tmp_path / "log.csv", ["t", "u", "y"])


def test_numbered_columns_empty_cells_and_workbooks(tmp_path):
    (tmp_path / "log.csv").write_text("0,1,2.5\n0.5,NaN,3\n1,-1,\n")
    assert_allclose(read_columns(tmp_path / "log.csv", [3, 2]), [[2.5, 3, np.nan], [1, np.nan, -1]])
    pd.DataFrame({"t": [0, 0.5], "y": [2.5, 1e-7]}).to_excel(tmp_path / "log.xlsx", index=False, startrow=2)
    assert_allclose(read_columns(tmp_path / "log.xlsx", ["t", "y"]), [[0, 0.5], [2.5, 1e-7]])


def test_a_step_without_a_column_of_times(folder):
    Y = cf.from_tf("2/(s^0.6+1)").step_response(np.arange(200) * 0.1).outputs
    np.savetxt(folder / "step.txt", 3 * np.asarray(Y))
    printed = run(folder, "record_to_controller", "step.txt", "--columns", "1", "--dt", "0.1", "--step", "3")
    assert "s^0.6 + 1)" in printed
    refused = run(folder, "record_to_controller", "step.txt", "--columns", "1", "--dt", "0.1", succeeds=False)
    assert refused.startswith("error: --columns needs")
