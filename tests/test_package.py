"""The package as a whole: its layers, its public names and what users have stored."""

import ast
import inspect
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from .stored.contents import USES

ROOT = Path(cf.__file__).parent
LAYERS = {
    "_core": 0,
    "_checks": 1,
    "_model": 2,
    "_simulation": 3,
    "_analysis": 3,
    "_systems": 4,
    "_design": 5,
    "_fitting": 6,
    "paper": 6,
}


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
    used = {name for path in [*ROOT.glob(f"{layer}/*.py"), *ROOT.glob(f"{layer}.py")] for name in imports(path)}
    assert "numpy" in used
    assert all(LAYERS[name] < LAYERS[layer] for name in used & LAYERS.keys())
    assert LAYERS[layer] > 1 or "control" not in used


@pytest.mark.parametrize("module", [cf, cf.paper])
def test_every_public_name_has_an_example_and_a_place_in_the_reference(module):
    page = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
    for name in set(module.__all__) - {"paper"}:
        assert ">>>" in inspect.getdoc(getattr(module, name)), name
        assert module is cf.paper or f":: {name}\n" in page.replace("()", ""), name


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent / "stored").glob("*.pickle")), ids=lambda path: path.stem
)
def test_what_a_release_stored_still_opens_and_works(path):
    stored = pickle.loads(path.read_bytes())
    assert stored
    for name, (value, expected) in stored.items():
        assert_allclose(USES[name](value), expected, rtol=1e-7, err_msg=name)
