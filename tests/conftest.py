import numpy as np
import pytest

import control_fractional as cf


@pytest.fixture
def example():
    return cf.paper.example_plant()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def pytest_itemcollected(item):
    """The tests of the released scheme call it as released programs do. The manual and the examples may not."""
    item.add_marker(pytest.mark.filterwarnings("ignore:.*samples by differences:FutureWarning"))
