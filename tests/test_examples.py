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
READER = runpy.run_path(str(EXAMPLES / "read_log.py"))
read_columns = READER["read_columns"]

# For each script: its arguments, what it must print, and the figures it must save.
RUNS = {
    "regulation": ([], ["unstable: 2 poles", "<= 7.101"], ["regulation"]),
    "guarantees": ([], ["no guarantee", "0.00063481", "7.100"], ["guarantees"]),
    "tracking": ([], ["0.199", "0.0219"], ["tracking"]),
    "furnace": ([], ["it is certified", "stable: proved for every model", "furnace.c"], ["furnace", "furnace_tuning"]),
    "record_to_controller": ([], ["synthetic", "s^1.477", "is certified"], ["record_fit", "record_control"]),
    "dosing": ([], ["as the model             0.449        1.00 to 1.00"], ["dosing"]),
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
        b"t\tu\ty\n  0d 23:59:59.8000\t1\t2.5\n  1d 00:00:00.3000\t-1\t1250.25\n",
        b"Mw=100;T=160;\nt\tu\ty\n0.0 1 2.5\n0.5 -1 1250.25\n",
        b"t (s)\tu\ty\n0,0 1 2,5\n0,5 -1 1250,25\n",
        b"t (s) u y (V)\n0 1 2.5\n0.5 -1 1250.25\n",
        b"t,-u/A,y\n0,-1,2.5\n0.5,1,1250.25\n",
        (PLAIN + "\nx,v,w\n7,8,9\n").encode(),
        (PLAIN + "x,v\n7,8\n").encode(),
        (PLAIN + "rows,2\n").encode(),
        b"t,u,y\ns,A,V\n0,1,2.5\n\nt,u,y\ns,A,V\n0.5,-1,1250.25\n",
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
        (b"t,u,y\n0,1,2\nbad,over,low\n1,1,2\n", "line 3: 'bad' is not a number"),
        (b"t,u,y\nOVER,1,2\n1,1,2\n2,1,2\n", "line 2, column t: 'OVER' is not a number"),
        (b"t u set point y\n0 1 2 3\n1 1 2 3\n", "line 1 has 5 names over 4 values"),
        (b"t (s) u y\n0 1 2 3\n1 1 2 3\n", "line 1 has 3 names over 4 values"),
        (b"t u y T\n0 1 2 25\n1   2 25\n2 1 2 25\n", "line 3 has 3 of 4 values"),
        (b"t,u,y\n0,1,2\n1,1,2\n2;1;2\n", "line 4 has another separator"),
        (b"t,u,y\n0\t1\t2\n1,1,2\n2,1,2\n", "line 2 has another separator"),
        (b"t,u,Y (V),Y (mV)\n0,1,2,3\n", "a column name twice"),
        (b"t,u,y\n10:00:00 AM,1,2\n", "is not a time as h:mm:ss on a clock of 24 hours"),
        (b"a\nb\nc\nd\nt,<u>/mA,y\n0,1,2\n", "line 5 has 't,<u>/mA,y'"),
        (b"t,u,y\n9,9,9\n\nv,w,x\n" + b"0,1,2\n" * 6, "which may be settings"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_cause(data, message, tmp_path):
    (tmp_path / "log.csv").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_columns(tmp_path / "log.csv", ["t", "u", "y"])


TABLE = np.array([0.5 * np.arange(12), np.arange(12) % 3, 3 + 0.125 * np.arange(12)])
ROWS = [f"{t},{u},{y}\n" for t, u, y in TABLE.T.tolist()]
BODY = "".join(ROWS)


@pytest.mark.parametrize("header", ["t,u,T (C)", "t (s),u (V),T", "t/s,U,T/K"])
def test_the_case_of_a_name_counts_before_its_unit(header, tmp_path):
    (tmp_path / "log.csv").write_text(f"{header}\n{BODY}")
    assert_allclose(read_columns(tmp_path / "log.csv", ["t", "u", "T"]), TABLE)


def test_two_names_do_not_share_a_column(tmp_path):
    (tmp_path / "log.csv").write_text(f"t,u,y\n{BODY}")
    with pytest.raises(ValueError, match="find the same column"):
        read_columns(tmp_path / "log.csv", ["t", "u", "T"])


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        (f"Run 1\nt,u,y\n{BODY}\nRun 2\nt,u,y\n{BODY}", "tuy", "Left out another table, from line 18"),
        (f"t,u,y\n{BODY}\n{BODY}", "tuy", "Left out another table, from line 15"),
        (f"Rate,Gain,Range\n1000,2,10\n[Data]\n{BODY}", "123", "Left out line 2"),
        (f"1000,2,10\n\n{BODY}", "123", "Left out line 1"),
        (f"t,u,y\n{BODY}\nSummary\n12,0,3\n", "tuy", "Left out line 16"),
        (f"t,u,y\n60,2.5,4.2\n\nData\nt,u,y\n{BODY}", "tuy", "Left out line 2"),
        ("".join(["t,u,y\n", *ROWS[:10], "t,u,y\n", *ROWS[10:]]), "tuy", "Read on as one table"),
    ],
)
def test_only_one_table_is_read_and_the_rest_is_reported(text, names, message, tmp_path, capsys):
    (tmp_path / "log.csv").write_text(text)
    assert_allclose(read_columns(tmp_path / "log.csv", list(names)), TABLE)
    assert message in capsys.readouterr().err


def test_numbered_columns_empty_cells_and_workbooks(tmp_path):
    (tmp_path / "log.csv").write_text("0,1,2.5\n0.5,NaN,3\n1,-1,\n")
    assert_allclose(read_columns(tmp_path / "log.csv", [3, 2]), [[2.5, 3, np.nan], [1, np.nan, -1]])
    pd.DataFrame({"t": [0, 0.5], "y": [2.5, 1e-7]}).to_excel(tmp_path / "log.xlsx", index=False, startrow=2)
    assert_allclose(read_columns(tmp_path / "log.xlsx", ["t", "y"]), [[0, 0.5], [2.5, 1e-7]])


HERTZ = np.geomspace(1e4, 0.1, 11)
SPECTRUM = np.array([HERTZ, 2 + 1 / (1 + HERTZ), -1 / HERTZ**0.5])


def lines_of(form):
    return "".join(form.format(*row, minus=-row[2]) + "\n" for row in SPECTRUM.T.tolist())


SWEEP = '"A sweep"\n""\n0,3,0,1,300000,0.005\n11\n"  Freq (Hz)   Ampl   Bias   Time(Sec)   Z\'(a)   Z\'\'(b){}"\n'
REST = "REST\tTABLE\t6\n\tPt\tT\tVf\tVm\tAch\n\t#\ts\tV\tV\tV\n" + "\t0\t0.25\t0.05\t0.05\t0.001\n" * 6
CURVE = "ZCURVE\tTABLE\n\tPt\tTime\tFreq\tZreal\tZimag\n\t#\ts\tHz\tohm\tohm\n" + lines_of("\t0\t1\t{}\t{}\t{}")
# For each instrument: a file in its form, and the names of the columns.
FORMS = {
    "zplot": (SWEEP.format("").replace("q (", "q(") + lines_of("{}, 0.01, 0, 2.5, {}, {}"), ["Freq", "Z'", "Z''"]),
    "autolab": (SWEEP.format("   GD   Err") + lines_of("{},0,0,0,{},{},0,0"), ["Freq(Hz)", "Z'(a)", "Z''(b)"]),
    "gamry": (
        f"EXPLAIN\n{REST}EOC\tQUANT\t0.05\tOpen Circuit\n{CURVE}EXPERIMENTABORTED\tTOGGLE\tT\tAborted\n{REST}",
        ["Freq", "Zreal", "Zimag"],
    ),
    "biologic": (
        "EC-Lab\nNb header lines : 3\nfreq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\t\n" + lines_of("{}\t{}\t{minus}"),
        ["freq", "Re(Z)", "Im(Z)"],
    ),
}


@pytest.mark.parametrize("instrument", FORMS)
def test_the_forms_of_instruments_by_name(instrument, tmp_path):
    text, names = FORMS[instrument]
    (tmp_path / "sweep").write_text(text)
    assert_allclose(read_columns(tmp_path / "sweep", names), SPECTRUM)


@pytest.mark.parametrize("instrument", FORMS)
def test_the_forms_of_instruments_by_impedance_py(instrument, tmp_path):
    pytest.importorskip("impedance")
    (tmp_path / "sweep").write_text(FORMS[instrument][0])
    assert_allclose(READER["read_instrument"](tmp_path / "sweep", instrument), SPECTRUM)
    (tmp_path / "sweep").write_text(PLAIN)
    with pytest.raises(ValueError, match=f"cannot read this as {instrument}"):
        READER["read_instrument"](tmp_path / "sweep", instrument)


def test_impedance_py_is_optional(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "impedance.preprocessing", None)
    with pytest.raises(ValueError, match="pip install impedance"):
        READER["read_instrument"](tmp_path / "sweep", "gamry")


@pytest.mark.parametrize(
    "text", [FORMS["zplot"][0], FORMS["autolab"][0], "0,3,0,1,300000,0.005\n" + lines_of("{},0,0,0,{},{},0,0")]
)
def test_a_line_of_settings_is_not_data(text, tmp_path, capsys):
    (tmp_path / "sweep").write_text(text)
    assert_allclose(read_columns(tmp_path / "sweep", [1, 5, 6]), SPECTRUM)
    assert "with numbers that are no part of the table" in capsys.readouterr().err


@pytest.mark.parametrize("names", [["time", "u", "y"], [1, 2, 3]])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_last_row_that_is_cut_off_is_left_out(names, separator, tmp_path, capsys):
    text = "time,u,y,z\n" + "".join(f"{time},1,25.{time},3\n" for time in range(8)) + "8,1,2"
    (tmp_path / "log").write_text(text.replace(",", separator))
    assert [column[-1] for column in read_columns(tmp_path / "log", names)] == [7, 1, 25.7]
    assert "Left out line 10, which is shorter" in capsys.readouterr().err


def test_numbers_do_not_choose_between_tables(tmp_path):
    (tmp_path / "sweep").write_text(FORMS["gamry"][0])
    with pytest.raises(ValueError, match="several tables"):
        read_columns(tmp_path / "sweep", [4, 5, 6])
    assert_allclose(read_columns(tmp_path / "sweep", ["T", "Vf"]), [[0.25] * 6, [0.05] * 6])


def test_a_name_may_begin_with_a_minus(tmp_path):
    (tmp_path / "sweep").write_text(FORMS["biologic"][0])
    assert "-Im(Z)/Ohm: 11 values from 0.01 to" in run(tmp_path, "read_log", "sweep", "freq", "-Im(Z)/Ohm")


@pytest.mark.parametrize("name", ["Im(Z)", "-Im(Z)"])
@pytest.mark.parametrize("flags", [[], ["--negated"]])
def test_the_sign_of_an_imaginary_part_is_changed_once(name, flags, tmp_path, monkeypatch):
    (tmp_path / "sweep").write_text(FORMS["biologic"][0])
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "sweep"), "--columns", "freq", "Re(Z)", name, *flags])
    script = runpy.run_path(str(EXAMPLES / "fast_charging.py"))
    assert_allclose(script["read_spectrum"](script["read_arguments"]())[1].imag, SPECTRUM[2])


def test_a_step_without_a_column_of_times(folder):
    Y = cf.from_tf("2/(s^0.6+1)").step_response(np.arange(200) * 0.1).outputs
    np.savetxt(folder / "step.txt", 3 * np.asarray(Y))
    printed = run(folder, "record_to_controller", "step.txt", "--columns", "1", "--dt", "0.1", "--step", "3")
    assert "s^0.6 + 1)" in printed
    refused = run(folder, "record_to_controller", "step.txt", "--columns", "1", "--dt", "0.1", succeeds=False)
    assert refused.startswith("error: --columns needs")
