"""The package as a whole: its layers and its public names."""

import ast
import inspect
import re
import runpy
from pathlib import Path
from typing import Any

import pytest

import control_fractional as cf

ROOT = Path(cf.__file__).parent
MAP = (Path(__file__).parents[1] / "docs/contributing.md").read_text("utf-8").split("| Folder |")[1].split("\n\n")[0]
LAYERS = {name: level for level, name in enumerate(re.findall(r"^\| `(\w+)`", MAP, re.MULTILINE))}


def imports(path):
    """Yield what a module imports: the layer for one of ours, else the distribution."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, len(package) + 1):
            yield (node.module or node.names[0].name).partition(".")[0]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    used = {name for path in [*ROOT.glob(f"{layer}/**/*.py"), *ROOT.glob(f"{layer}.py")] for name in imports(path)}
    assert used & {"numpy", "fractions"}
    used -= {layer}
    assert all(LAYERS[name] < LAYERS[layer] for name in used & LAYERS.keys())
    assert LAYERS[layer] > 1 or "control" not in used


def test_the_typed_script_runs():
    assert runpy.run_path(str(Path(__file__).with_name("typed_user.py")))["first"].success


def test_the_map_has_every_folder():
    assert {path.stem for path in ROOT.iterdir() if not path.stem.startswith("__")} - {"py"} == set(LAYERS)


def test_no_public_parameter_is_untyped():
    classes = [value for value in vars(cf).values() if inspect.isclass(value)]
    members = [getattr(cls, name) for cls in classes for name in dir(cls) if name[0] != "_" or name == "__init__"]
    functions = filter(inspect.isfunction, [*vars(cf).values(), *vars(cf.paper).values(), *members])
    for function in (f for f in functions if f.__module__.startswith("control_fractional.")):
        for parameter in inspect.signature(function).parameters.values():
            assert parameter.annotation not in (Any, "Any"), (function, parameter)


@pytest.mark.parametrize("kind", ["forced", "step", "impulse", "initial"])
def test_the_responses_show_their_arguments(kind, example):
    for function in (getattr(cf, f"{kind}_response"), getattr(example, f"{kind}_response")):
        assert {"timepts", "controller", "history", "reference"} <= inspect.signature(function).parameters.keys()


@pytest.mark.parametrize("module", [cf, cf.paper])
def test_every_public_name_has_an_example_and_a_place_in_the_reference(module):
    page = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
    for name in set(module.__all__) - {"paper"}:
        assert ">>>" in inspect.getdoc(getattr(module, name)), name
        assert module is cf.paper or f":: {name}\n" in page.replace("()", ""), name
