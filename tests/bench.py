"""The bench: plants and controllers from public reports, as sums of (coefficient, order)."""

from typing import NamedTuple

import numpy as np

import control_fractional as cf

from . import laplace
from . import ztransform as z


class Loop(NamedTuple):
    """`pid` is (kp, ki, kd, lam, mu), `rise` about the loop's rise time, and `span` a time by which it has settled."""

    num: list
    den: list
    delay: float
    pid: tuple
    rise: float
    span: float

    def sampling_times(self):
        """Coarse, usual and very fine."""
        return [self.rise / 3, self.rise / 30, self.rise / 3000]


ONE = [(1, 0)]
LOOPS = {
    "resonant": Loop(ONE, [(0.8, 2.2), (0.5, 0.9), (1, 0)], 0, (20.5, 0, 3.7343, 1, 1.15), 0.3, 5),
    "furnace": Loop(
        ONE, [(14994, 1.31), (6009.5, 0.97), (1.69, 0)], 0, (714.9739, 107.0099, 287.7011, 0.6, 0.35), 18, 500
    ),
    "tank": Loop([(3.13, 0)], [(433.33, 1), (1, 0)], 50, (0.6152, 0.01, 4.3867, 0.8968, 0.4773), 150, 2000),
    "lag": Loop(ONE, [(1, 1), (1, 0)], 0.5, (1.106, 1.106 / 0.9839, 0, 1, 1), 0.9, 10),
    "motor": Loop(ONE, [(1, 2), (1, 1)], 0, (2, 0, 1, 1, 0.8), 0.9, 10),
    "fractional motor": Loop(ONE, [(1, 1.8), (1, 0.9)], 0, (2, 0, 1, 1, 0.8), 0.9, 10),
    "lightly damped": Loop(ONE, [(1, 1.5), (1, 0)], 0, (2, 1.5, 1, 0.9, 0.7), 0.9, 15),
    "diffusion": Loop(ONE, [(1, 0.5), (1, 0)], 0, (1, 2, 0, 0.8, 1), 0.9, 15),
    "heater": Loop([(66.16, 0)], [(12.72, 0.5), (1, 0)], 5, (0.02, 0.004, 0, 0.8, 1), 18, 300),
    "high order": Loop(
        [(-2, 0.63), (4, 0)],
        [(2, 3.501), (3.8, 2.42), (2.6, 1.798), (2.5, 1.31), (1.5, 0)],
        0,
        (0.02, 0.03, 0.05, 0.9, 1.2),
        9,
        90,
    ),
    "unstable": Loop(ONE, [(1, 0.8), (-1, 0)], 0, (3, 1, 0, 0.9, 1), 0.3, 6),
}
LAG_CONTROLLER = "1.106 (1 + 1/(0.9839s)) (0.1554s^1.2 + 1)/(0.01554s^1.2 + 1)"
CELL = "0.0204 + 0.00887/(1 + 0.028s^0.593) + 0.0177/(1 + 14.5s^0.73) + 1/(1925s^0.776)"
# The horizon, and the listed controller's crossover, peak sensitivity and ITAE.
LISTED = {
    "resonant": (5, 5.2135, 1.3298, 0.72273),
    "furnace": (500, 0.08714, 1.1018, 674.87),
    "tank": (2000, 0.007986, 1.3822, 36027),
    "lag": (10, 1.0767, 1.4338, 0.61238),
}


def listed_controller(name):
    return cf.from_tf(LAG_CONTROLLER) if name == "lag" else cf.pid(*LOOPS[name].pid)


def cell_branches(s):
    return 0.00887 / (1 + 0.028 * s**0.593) + 0.0177 / (1 + 14.5 * s**0.73) + 1 / (1925 * s**0.776)


def drug(dt=0):
    """Two compartments; the second gives the drug back by a derivative of order 0.413."""
    terms = [(np.eye(2), 1), ([[4.4435, 0], [-2.9522, 0]], 0), ([[0, -0.4854], [0, 0.4854]], 0.413)]
    plant = cf.FractionalStateSpace(terms, [1, 0], [1, 0], dt=0)
    return plant.sample(dt, "gl") if dt else plant


def drug_first_compartment(s):
    back = 0.4854 * s**0.413
    return (s + back) / ((s + 4.4435) * (s + back) - 2.9522 * back)


def sampled_loop(name, dt):
    """Return the plant and the controller as parts for the oracle, by backward differences."""
    if name == "cell":
        plant = z.Part(cf.from_tf(CELL, dt=dt, method="gl"), lambda q, d: 0.0204 + q * cell_branches(d / dt), CELL)
        return plant, z.pid(5, 20, 0, 0.9, 1, dt)
    if name == "drug":
        return z.Part(drug(dt), lambda q, d: q * drug_first_compartment(d / dt), name), z.pid(2, 5, 0, 0.9, 1, dt)
    loop = LOOPS[name]
    controller = z.pid(*loop.pid, dt)
    if name == "lag":

        def value(q, d, integral=controller.value):
            return integral(q, d) * (0.1554 * (d / dt) ** 1.2 + 1) / (0.01554 * (d / dt) ** 1.2 + 1)

        controller = z.Part(cf.from_tf(LAG_CONTROLLER, dt=dt), value, LAG_CONTROLLER)
    return z.plant(loop.num, loop.den, dt, loop.delay), controller


TIMES = {name: (loop.rise, loop.span) for name, loop in LOOPS.items()} | {"cell": (3, 30), "drug": (0.9, 9)}


def continuous_plant(name):
    """Return the plant, its transfer function without the dead time, and that."""
    if name == "cell":
        return cf.from_tf(CELL), lambda s: 0.0204 + cell_branches(s), 0
    if name == "drug":
        return drug(), drug_first_compartment, 0
    loop = LOOPS[name]
    return cf.from_tf(loop.num, loop.den, delay=loop.delay), laplace.ratio(loop.num, loop.den), loop.delay
