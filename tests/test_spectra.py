import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import control_fractional as cf

from .cells import CIRCUIT, OMEGA, impedance, random_cell

CELL = [2.599e-7, 0.020405, 0.008873, 3.154, 0.593, 0.01772, 816.4, 0.730, 1925.5, 0.776]
S = 1j * OMEGA


def test_a_cell_is_recovered_with_its_names():
    result = cf.identify_spectrum(OMEGA[::-1], impedance(OMEGA, *CELL)[::-1], circuit=CIRCUIT)
    assert list(result.parameters)[:5] == ["L0", "R0", "R1", "CPE1_0", "CPE1_1"]
    assert_allclose(list(result.parameters.values()), CELL, rtol=1e-5)
    assert_allclose(result.sys(S), impedance(OMEGA, *CELL), rtol=1e-6)
    assert (result.sys.dt, result.notes) == (0, ())
    assert [ax.get_ylabel() for ax in result.plot()] == ["− imaginary part", "modulus", "phase [deg]", "error [%]"]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e3])
def test_noisy_cells_reach_the_noise_in_any_unit(unit):
    for seed in range(5):
        omega, true, Z = random_cell(seed)
        result = cf.identify_spectrum(omega, unit * Z, circuit=CIRCUIT)
        assert result.residual == pytest.approx(np.sqrt(np.mean(np.abs(result.sys(1j * omega) / unit / Z - 1) ** 2)))
        assert result.residual < np.sqrt(np.mean(np.abs(true / Z - 1) ** 2))


def test_a_randles_circuit_and_its_errors_equal_curve_fits(rng):
    def randles(_, R0, R1, W, C):
        return R0 + 1 / (1 / (R1 + W * (1 - 1j) / np.sqrt(OMEGA)) + C * S)

    def relative(*arguments):
        return (randles(*arguments) / np.abs(Z)).view(float)

    Z = randles(None, 20, 250, 150, 4e-5) * (1 + 0.01 * rng.normal(size=(OMEGA.size, 2)) @ [1, 1j])
    values, covariance = curve_fit(relative, None, (Z / np.abs(Z)).view(float), [20, 250, 150, 4e-5])
    result = cf.identify_spectrum(OMEGA, Z, circuit="R0-p(R1-W1, C1)")
    assert_allclose(list(result.parameters.values()), values, rtol=1e-5)
    assert_allclose(list(result.standard_errors.values()), np.sqrt(covariance.diagonal()), rtol=0.05)
    assert cf.robust_stability(result.low, result.high, [[0.001]])


def test_poles_and_zeros_from_python_controls_data():
    plant, omega = cf.from_tf("1/(0.8s^2.2 + 0.5s^0.9 + 1)"), np.logspace(-2, 2, 40)
    result = cf.identify_spectrum(ct.frd(plant(1j * omega), omega), poles=2)
    assert result.formula == "1/(0.8s^2.2 + 0.5s^0.9 + 1)"
    late = cf.identify_spectrum(omega / 10, np.exp(-0.05j * omega) / (0.1j * omega + 1), bounds={"delay": (0, 1)})
    assert_allclose([late.parameters[name] for name in ("delay", "alpha1")], [0.5, 1], rtol=1e-5)


@pytest.mark.parametrize(
    ("H", "shape", "truth"),
    [
        (2 * S**0.7 / (1 + 0.4 * S**0.5), (1, 1), {"b1": 2, "beta1": 0.7, "b0": 0, "a1": 0.4, "alpha1": 0.5}),
        (3 + 2 * S**0.4, (0, 1), {"b1": 2, "beta1": 0.4, "b0": 3}),
        (3 + 2 * S**0.4 + 1e-4 * S**2, (0, 2), {"b2": 1e-4, "beta2": 2, "beta1": 0.4}),
    ],
)
def test_improper_spectra(H, shape, truth):
    result = cf.identify_spectrum(OMEGA, H, *shape)
    assert {name: result.parameters[name] for name in truth} == pytest.approx(truth, rel=1e-5, abs=1e-9)
    assert_allclose(result.sys(S), H, rtol=1e-6)


@pytest.mark.parametrize(
    ("H", "orders"),
    [(3 + 2 * S**0.4, {"beta1": 0.4}), (1 / (0.8 * S**2.2 + 0.5 * S**0.9 + 1), {"alpha2": 2.2, "alpha1": 0.9})],
)
def test_the_structure_is_chosen(H, orders, rng):
    result = cf.identify_spectrum(OMEGA, H * (1 + 0.01 * rng.normal(size=(OMEGA.size, 2)) @ [1, 1j]), "auto")
    found = {name: value for name, value in result.parameters.items() if name.startswith(("alpha", "beta"))}
    assert found == pytest.approx(orders, abs=0.02)


def test_the_band_leaves_out_what_the_model_misses():
    Z = 0.02 + 0.01 / (1 + 0.03 * S**0.6)
    assert cf.identify_spectrum(OMEGA, Z, 1, 1).band == (OMEGA[0], OMEGA[-1])
    assert cf.identify_spectrum(OMEGA, Z + 1e-6 * S, circuit="R0-p(R1,CPE1)").band[1] < 0.2 * OMEGA[-1]


def test_rows_at_rest_are_left_out():
    result = cf.identify_spectrum(np.append([0, 0], OMEGA), np.append([0, 0], 1 / (1 + S**0.5)))
    assert (result.formula, result.notes) == ("1/(s^0.5 + 1)", ("2 value(s) at the frequency 0 are left out",))


def test_fixed_and_bounded_values_hold():
    options = {"fixed": {"CPE3_1": 0.5}, "bounds": {"R0": (0.021, None)}}
    result = cf.identify_spectrum(OMEGA, impedance(OMEGA, *CELL), circuit=CIRCUIT, **options)
    assert [result.parameters[name] for name in ("CPE3_1", "R0")] == pytest.approx([0.5, 0.021])
    assert "CPE3_1" not in result.standard_errors
    assert "at the limit of the search: R0" in result.notes


@pytest.mark.parametrize("options", [{"circuit": "R0-p(R1,CPE1)"}, {"zeros": 1}])
def test_a_reversed_sign_is_noted(options):
    Z = 0.02 + 0.01 / (1 + 0.03 * S**0.6)
    assert "sign of the imaginary part seems reversed" in cf.identify_spectrum(OMEGA, Z.conj(), **options).notes[0]
    assert not cf.identify_spectrum(OMEGA, Z, **options).notes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"circuit": "R0-Wo1"}, "Wo1 is of the kind Wo"),
        ({"circuit": "R0-R0"}, "R0 stands twice"),
        ({"circuit": "R0-p(R1)"}, "at least two branches"),
        ({"circuit": "R0-p(R1,C1"}, "found 'the end'"),
        ({"circuit": "R0", "poles": 2}, "poles and zeros must be left out"),
        ({"circuit": "R0", "fixed": {"R1": 1}}, r"fixed names \['R1'\]"),
        ({"circuit": "R0", "fixed": {"R0": -1}}, "R0"),
        ({"H": OMEGA}, "H must be complex"),
        ({"H": S[1:]}, "equal lengths, got 54 and 53"),
        ({"H": S * np.nan}, "H must be finite"),
        ({"H": S - S[3]}, "H is zero at index 3"),
        ({"omega": -OMEGA}, "omega must be positive"),
        ({"omega": OMEGA[:3], "H": S[:3]}, "too few frequencies"),
    ],
)
def test_bad_spectra_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cf.identify_spectrum(**({"omega": OMEGA, "H": 1 / (1 + S)} | arguments))
