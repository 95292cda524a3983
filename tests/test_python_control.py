"""Holds the tables of the manual's page on python-control true."""

import re
from pathlib import Path

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

WORKS, INSTEAD = (Path(__file__).parents[1] / "docs/python-control.md").read_text("utf-8").split("## Use this instead")
NAMED = INSTEAD.split("These check")[0]


def names(system):
    other = ct.ss(0.3, 1, 0.2, 0.1, 0.1)
    return {
        "ct": ct,
        "cf": cf,
        "np": np,
        "sys": system,
        "other": other,
        "T": np.arange(900) * 0.1,
        "omega": np.geomspace(0.01, 30, 50),
    }


def essence(result):
    if isinstance(result, ct.FrequencyResponseData):
        return result.frdata
    if isinstance(result, ct.NyquistResponseData):
        return result.count
    return result(1.2j) if isinstance(result, ct.LTI) else result


@pytest.mark.parametrize("call", re.findall(r"^\| `(.*?)`", WORKS, re.MULTILINE))
def test_what_works_gives_python_controls_answer(call):
    ours = eval(call, names(cf.fss(-0.2, 0.3, alpha=1, dt=0.1)))
    if "bandwidth" in call:
        # python-control's own bandwidth evaluates a discrete system on the imaginary axis.
        assert abs(0.3 / (np.exp(0.1j * ours) - 0.8)) == pytest.approx(1.5 * 10**-0.15)
    else:
        assert_allclose(essence(ours), essence(eval(call, names(ct.ss(0.8, 0.3, 1, 0, 0.1)))))
    fractional = eval(call, names(cf.fss(-0.2, 0.3, alpha=0.6, dt=0.1)))
    assert type(fractional) is type(ours)


@pytest.mark.parametrize(("call", "instead"), re.findall(r"^\| `(.*?)` \| `(.*?)` \|$", INSTEAD, re.MULTILINE))
def test_the_rest_raises_and_its_replacement_works(call, instead):
    scope = names(cf.fss(-0.2, 0.3, alpha=0.6, dt=0.1))
    with pytest.raises((TypeError, ValueError, AttributeError, NotImplementedError)):
        eval(call, scope)
    assert eval(instead, scope) is not None


@pytest.mark.parametrize(("call", "instead"), re.findall(r"^\| `(.*?)` \| `(.*?)` \|$", NAMED, re.MULTILINE))
def test_the_error_names_the_replacement(call, instead):
    with pytest.raises((TypeError, ValueError, NotImplementedError)) as caught:
        eval(call, names(cf.fss(-0.2, 0.3, alpha=0.6, dt=0.1)))
    shown = f"{caught.value} {caught.value.__context__}"
    named = re.findall(r"(?:control_fractional|sys)\.(\w+)", shown)
    assert any(name in instead for name in named) or "first argument" in shown, shown


@pytest.mark.parametrize("call", re.findall(r"^\| `(.*?)`", WORKS, re.MULTILINE))
def test_it_works_in_continuous_time_too(call):
    other = {"other": ct.ss(-3, 1, 0.2, 0.1)}
    ours, stock = (eval(call, names(system) | other) for system in (cf.from_tf("3/(s+2)"), ct.ss(-2, 3, 1, 0)))
    assert_allclose(essence(ours), essence(stock))


def test_a_misspelt_attribute_is_an_ordinary_error():
    with pytest.raises(AttributeError, match="has no attribute 'truncat'"):
        cf.fss(-0.2, 0.3, alpha=0.6).truncat(3)
