"""Peak gains, worst cases and the bound on the free response, against simulation."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from . import bench
from .certificates import attack, free_norms, impulses
from .reference import defining_sum, gain_law, integer_pair, lqr_gain

MOTOR = cf.fss([[0, 0.1, 0], [0, -0.05, 0.2], [0, -0.3, -0.5]], [0, 0, 0.8], [1, 0, 0], alpha=[1, 0.9, 0.8])


# At three samples to a rise, the heater and the cell do peak between the samples.
@pytest.mark.filterwarnings("ignore:between the samples")
@pytest.mark.parametrize("share", [3, 30, 3000])
@pytest.mark.parametrize("name", [name for name in bench.TIMES if name != "drug"])
def test_the_bench_is_bounded_within_one_percent(name, share):
    rise, span = bench.TIMES[name]
    plant = bench.continuous_plant(name)[0].sample(rise / share, "gl" if share == 30 else "zoh")
    controller = bench.sampled_loop(name, rise / share)[1].system
    certificate, steps = cf.certify(plant, controller), int(span / rise * share)
    # With integral action y ends at the reference, which leaves the sum of the tail.
    final = cf.feedback(plant * controller).dcgain()
    pulse = impulses(plant, controller, "reference", 1, 3 * steps)["output"][:, 0, 0]
    summed = np.abs(pulse).sum() + abs(final - pulse.sum())
    assert summed * (1 - 1e-8) <= certificate.peak_gain("reference", "output").item() < 1.01 * summed
    free = free_norms(plant, controller, "rest", steps)
    envelope = np.maximum.accumulate(np.maximum(free, free_norms(plant, controller, None, steps))[::-1])[::-1]
    ratios = certificate.initial_bound(np.arange(steps)) / envelope
    assert 1 - 1e-8 <= ratios.min() <= ratios[envelope > 1e-3 * envelope[0]].max() < 3


def test_the_furnace_at_a_millisecond():
    plant = bench.continuous_plant("furnace")[0].sample(1e-3, "gl")
    controller = cf.pid(*bench.LOOPS["furnace"].pid, 1e-3)
    certificate, pulse = cf.certify(plant, controller), impulses(plant, controller, "disturbance", 1, 400_000)
    # The response ends at zero, so what it has left is at least its sum so far.
    summed = np.abs(pulse["state"]).sum() + abs(pulse["state"].sum())
    assert summed <= certificate.disturbance_gain < 1.001 * summed
    true = free_norms(plant, controller, None, 200_000)[100_000:].max()
    assert true <= certificate.initial_bound(100_000) < 1.1 * true


@pytest.mark.parametrize("target", ["state", "output", "input", "error"])
@pytest.mark.parametrize("source", ["disturbance", "input", "noise", "reference"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_every_entry_is_reached_by_its_worst_case(source, target, sign):
    controller = -sign * cf.pid(0.3, 0.005, 0.5, 0.9, 0.8, dt=1)
    certificate = cf.certify(MOTOR, controller, sign=sign)
    gains = certificate.peak_gain(source, target)
    assert gains.shape == (3 if target == "state" else 1, 3 if source == "disturbance" else 1)
    row, column = np.array(gains.shape) - 1
    peak, signal = certificate.worst_case(source, target, (row, column))
    run = cf.forced_response(MOTOR, controller=controller, sign=sign, **{source + "s" * (source == "input"): signal})
    reached = {"state": run.x, "output": run.y, "input": run.u, "error": (source == "reference") * signal[:1] - run.y}
    assert np.abs(signal).max() <= 1
    assert abs(reached[target][row, -1]) == pytest.approx(peak, rel=1e-8)
    assert np.abs(reached[target][row]).max() <= gains[row, column] < 1.003 * peak


def test_the_examples_worst_disturbance(example):
    K = lqr_gain(example, 8)
    certificate = cf.certify(example, K)
    peak, w = certificate.worst_case()
    assert (round(peak, 3), round(certificate.disturbance_gain, 3)) == (6.956, 7.1)
    assert np.linalg.norm(w, axis=0).max() <= 1 + 1e-12
    x = defining_sum(example, w.shape[1], W=w, law=gain_law(K, 8))[0]
    assert np.linalg.norm(x[:, -1].astype(float)) == pytest.approx(peak, rel=1e-9)


def test_integer_orders_give_the_sums_of_python_controls_impulse_response(rng):
    ours, stock = integer_pair(rng, 3, 2, 2)
    summed = np.abs(ct.impulse_response(stock, np.arange(600)).outputs).sum(axis=2)
    assert_allclose(cf.certify(ours).peak_gain("input", "output"), summed, rtol=1e-4)
    assert_allclose(cf.certify(ours).peak_gain("input", "input"), np.eye(2))


def test_a_controller_that_reads_some_outputs_and_a_gain_on_a_window(example):
    plant = cf.fss([[-0.3, 0.1], [0, -0.2]], [0, 1], alpha=0.7, outputs=["a", "b"])
    partial = ct.ss([], [], [], 0.2, inputs="b")
    for system, controller, widths in ((plant, partial, (1, 2)), (example, lqr_gain(example, 4), (2, 2))):
        certificate = cf.certify(system, controller)
        for source, width in zip(("noise", "reference"), widths, strict=True):
            for target, samples in impulses(system, controller, source, width, 50_000).items():
                assert_allclose(certificate.peak_gain(source, target), np.abs(samples).sum(axis=0), rtol=3e-3)
    assert cf.certify(plant, partial).peak_gain("disturbance", "state")[1, 0] == 0


@pytest.mark.parametrize("seed", range(100, 118))
def test_no_random_loop_breaks_a_bound(seed):
    stable, certified, false = attack(seed)[:3]
    assert (certified, false) == (stable, False)


@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.5])
def test_a_tail_far_beyond_any_horizon_sums_to_the_dc_gain(alpha):
    certificate = cf.certify(cf.fss(-1e-3, 1, alpha=alpha))
    assert 1000 <= certificate.disturbance_gain < 1002
    assert 1000 <= certificate.peak_gain("input", "output").item() < 1002


def test_each_start_has_its_own_bound():
    plant, steps = cf.fss(-0.05, 1, alpha=0.5), np.arange(2000)
    certificate = pickle.loads(pickle.dumps(cf.certify(plant, 0.1)))
    for history, simulated in (("zero", None), ("rest", "rest"), (None, "rest")):
        ratios = certificate.initial_bound(steps, history=history) / free_norms(plant, 0.1, simulated, 2000)
        assert 1 <= ratios.min() <= ratios.max() < 1.3
    # From rest the state falls like k^−0.5 / (0.15 Γ(0.5)).
    assert 1 <= certificate.initial_bound(2**40) * 0.15 * np.sqrt(np.pi * 2**40) < 1.1


def test_a_siso_loop_prints_its_peaks():
    certificate = cf.certify(cf.from_tf("1/(s^0.5 + 1)"), cf.pid(1, 2, lam=0.8, dt=0.1))
    heading, *rows = (line.split() for line in str(certificate).splitlines()[1:])
    assert [row[0] for row in rows] == ["reference", "noise", "input", "disturbance"]
    for source, *figures in rows:
        for target, figure in zip(heading[-3:], figures, strict=True):
            assert 1 <= float(figure) / certificate.peak_gain(source, target).item() < 1.001
    assert "disturbance[2]" in str(cf.certify(MOTOR, cf.pid(0.3, dt=1)))


def test_what_cannot_be_asked():
    certificate, failed = cf.certify(MOTOR, [0.3, 0.5, 0]), cf.certify(MOTOR)
    assert np.isinf(failed.peak_gain("disturbance", "state")).sum() == 9
    for call, message in [
        (lambda: certificate.peak_gain("load", "state"), "source must be one of"),
        (lambda: certificate.peak_gain("input", 0), "target must be one of"),
        (lambda: certificate.peak_gain("reference", "state"), "the controller reads states"),
        (lambda: failed.peak_gain("noise", "state"), "needs a controller"),
        (lambda: certificate.worst_case(entry=1), "entry must be a pair"),
        (lambda: certificate.worst_case(entry=(3, 0)), "the row of entry"),
        (lambda: certificate.initial_bound(1, history="jump"), "history must be"),
        (failed.worst_case, "not certified"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    certificate.peak_gain("input", "input")[:] = 0
    assert certificate.peak_gain("input", "input") > 1


def test_a_controllers_own_cancellation_is_not_charged_to_the_sampling_error():
    capacitor, pid = cf.from_tf("49/(1343s^0.996 + 1)"), cf.pid(0.197, 0.001, 58.5, 1, 1.5, 1, Tf=393)
    compact = pid.approximate()
    pulse = cf.forced_response(capacitor, inputs=np.arange(10**5) == 0, controller=compact).outputs
    assert 1 <= cf.certify(capacitor, compact).peak_gain("input", "output").item() / np.abs(pulse).sum() < 1.01
