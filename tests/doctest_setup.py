"""A pytest plugin: docstring examples get the usual imports, and no test opens a window."""

import os

import control
import matplotlib
import matplotlib.pyplot as plt
import numpy
import pytest

import control_fractional

matplotlib.use("Agg")
# The workers that start after this share the cores, so each does its linear algebra on one.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _imports_and_figures(request, doctest_namespace):
    doctest_namespace.clear()
    if request.path.suffix == ".py":
        doctest_namespace.update(np=numpy, ct=control, cf=control_fractional)
    yield
    plt.close("all")
