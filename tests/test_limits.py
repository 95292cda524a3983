"""What lies below a limit finishes, shows progress, or says at once why it cannot."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import control_fractional as cf
from control_fractional._support import progress

SMALL = cf.fss(-0.1, 1, alpha=0.6)
LATE = cf.FractionalStateSpace([(1, 0.6), (0.2, 0)], [(1, 0, 50)])
STEP = SMALL.step_response(60)


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("certify", lambda: cf.certify(LATE, 0.1)),
        ("stability", lambda: cf.stability(LATE, 1)),
        ("MPC", lambda: cf.MPC(SMALL)),
        ("identify", lambda: cf.identify(STEP.time, 1, STEP.outputs)),
        ("step_response", lambda: SMALL.step_response(10**5)),
        ("step_response", lambda: SMALL.step_response(50, controller=np.tanh)),
        ("approximate", lambda: SMALL.approximate(3)),
        ("select_memory", lambda: cf.select_memory(SMALL)),
        ("mpc_reference", lambda: cf.mpc_reference(SMALL, 2, range(5), 1)),
        ("KalmanFilter.run", lambda: cf.KalmanFilter(SMALL, 1, 1).run(None, 0, [1, 2])),
    ],
)
def test_a_job_shows_progress_once_it_is_slow(name, job, monkeypatch, capsys):
    for patience in (np.inf, -1):
        monkeypatch.setattr(progress, "PATIENCE", patience)
        job()
        shown = capsys.readouterr()
        assert not shown.out
        assert {line.split(",")[0] for line in shown.err.splitlines()} == ({name} if patience < 0 else set())


def test_a_fit_can_be_told_to_be_quiet(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", -1)
    cf.identify(STEP.time, 1, STEP.outputs, progress=False)
    assert not capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_what_does_not_fit_in_memory_is_refused_by_name():
    script = """if True:
        import resource, control_fractional as cf
        plant = cf.fss(-0.1, 1, alpha=0.6)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 10**9,) * 2)
        jobs = lambda: plant.step_response(1.6e8), lambda: plant.truncate(6000)
        for job in (*jobs, lambda: cf.MPC(plant, 900_000, moves=99, y_bounds=(0, 1))):
            try:
                job()
            except ValueError as error:
                print(error)
    """
    lines = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["timepts", "v", "horizon"]
    assert all("GB of memory" in line for line in lines)


def test_a_long_delay_is_approximated_without_evaluating_its_states():
    late = cf.FractionalStateSpace([(1, 0.6), (0.2, 0)], [(1, 0, 1500)])
    model, z = late.approximate(), np.exp(1j * np.array([1e-4, 0.1, 2]))
    np.testing.assert_allclose(model(z), late(z), rtol=1e-3)


def test_every_message_can_be_printed_on_any_console():
    """Only docstrings, the parser's spellings and the labels of plots go beyond ASCII."""
    for path in Path(cf.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        exempt = [
            node for node in ast.walk(tree) if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        ]
        exempt += [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and "plot" in node.name]
        allowed = {id(inner) for node in exempt for inner in ast.walk(node)}
        texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and id(node) not in allowed]
        assert path.stem == "parser" or all(text.isascii() for text in texts if isinstance(text, str)), path
