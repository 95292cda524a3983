import numpy as np
import pytest

import control_fractional as cf


@pytest.fixture
def example():
    return cf.paper.example_plant()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
