"""What users store opens whole in every later release."""

import copy
import lzma
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from .stored.contents import USES, build

FILES = sorted((Path(__file__).parent / "stored").glob("*.pickle*"))


@pytest.fixture(scope="module")
def objects():
    return build()


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_what_a_release_stored_still_opens_and_works(path):
    stored = pickle.loads(lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes())
    assert stored
    for name, (value, expected) in stored.items():
        again = pickle.loads(pickle.dumps(value))
        assert_allclose(USES[name](value), expected, rtol=1e-7, err_msg=name)
        assert_allclose(USES[name](again), expected, rtol=1e-7, err_msg=name)


def test_the_present_release_has_its_file():
    assert cf.__version__ in {path.stem for path in FILES}


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickle_names_no_private_module_and_opens_as_it_was(objects, protocol):
    for name, value in objects.items():
        data = pickle.dumps(value, protocol)
        assert not any("control_fractional." in str(argument) for _, argument, _ in pickletools.genops(data)), name
        assert type(pickle.loads(data)) is type(value)
        assert_allclose(USES[name](pickle.loads(data)), USES[name](copy.deepcopy(value)), rtol=1e-12, err_msg=name)


def test_names_and_text_are_kept():
    plant = cf.from_tf("1/(s^0.5 + 1)", dt=0.1, inputs="power", disturbances="draught")
    plant.update_names(name="oven", outputs="heat")
    for system in (plant, cf.paper.example_plant(), plant * plant):
        again = pickle.loads(pickle.dumps(system))
        assert (str(again), again.disturbance_labels) == (str(system), system.disturbance_labels)
    assert type(pickle.loads(pickle.dumps(plant.A))) is list


class Logged(cf.Stepper):
    def __init__(self, plant):
        super().__init__(plant)
        self.log, self._own = [1], 2


def test_a_subclass_keeps_its_class_and_its_attributes():
    again = pickle.loads(pickle.dumps(Logged(cf.fss(-0.2, 1, alpha=0.5))))
    assert (type(again), again.log, again._own, again.step(1)) == (Logged, [1], 2, [1])


def test_a_pickle_does_not_carry_what_can_be_built_again():
    mpc = cf.MPC(cf.fss(-0.2, 1, alpha=0.5), 200, u_bounds=(-1, 1))
    assert len(pickle.dumps(mpc)) < 10_000
    assert len(pickle.dumps(cf.Stepper(cf.fss(-0.2, 1, alpha=0.5), history=np.ones(10**5)))) < 10_000


def test_a_function_of_the_first_release_is_found():
    assert pickle.loads(b"ccontrol_fractional._analysis.certificate\ncertify\n.") is cf.certify


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="later release"):
        cf._restore("stability", 4, ())
