"""A pytest plugin: docstring examples get the usual imports, and no test opens a window."""

import control
import matplotlib
import matplotlib.pyplot as plt
import numpy
import pytest

import control_fractional

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _imports_and_figures(request, doctest_namespace):
    doctest_namespace.clear()
    if request.path.suffix == ".py":
        doctest_namespace.update(np=numpy, ct=control, cf=control_fractional)
    yield
    plt.close("all")
