"""Match a held response Φ by A(q)⁻¹ N(q), one row of A Φ = N at a time, in linear least squares.

Near q = 1 the row is the continuous one times analytic functions, and away
from it smooth. So each order a of the continuous row gets the companions
a + 1, a + 2, …, and each entry's lowest term keeps its continuous value.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from .._equations.equations import Equations
from .._equations.transfer import on_circle
from .._operator.asymptotics import SAME_ORDER
from .._operator.operator import Operator
from .._operator.series import delays_as_series, log_radius, taylor_terms
from .._support.arrays import TINY, Array, solve_each
from .._support.progress import report
from .differences import WHOLE_STEP

_RESONANT = 30.0  # angles at which A amplifies errors more lie in a sharp resonance
_NUMERATOR_RIDGE = 1e-13  # keeps nearly equal orders from cancelling in huge coefficients


@dataclass(frozen=True)
class Shape:
    """How many companions the denominator and the numerator get, and how many echoes of a dead time.

    The `ridge` pulls the denominator's companions to zero, which keeps it from
    growing zeros that the numerator only cancels. Each of the `passes` weighs
    the errors by the denominator that the last one found.
    """

    below: int
    above: int
    echoes: int
    ridge: float
    passes: int


def _terms(kinds: list[tuple[float, float]], extra: int) -> list[tuple[float, int]]:
    """Return (order, delay) for each (order, steps) with its companions, and every order between two of a family."""
    families: dict[tuple[float, int], tuple[float, float]] = {}
    for order, steps in kinds:
        whole = int(steps + WHOLE_STEP)
        key, top = (round((order + SAME_ORDER) % 1, 8), whole), order + extra + (steps - whole > WHOLE_STEP)
        low, high = families.get(key, (order, top))
        families[key] = min(low, order), max(high, top)
    return [(low + k, delay) for (_, delay), (low, high) in families.items() for k in range(round(high - low) + 1)]


def _row_terms(plant: Equations, row: int, dt: float, shape: Shape) -> tuple[Operator, Array, list[Operator]]:
    """Return the row's first guess with every companion, which of those are free, and each column's numerator.

    A numerator is any sum of the rows of its basis. These are single terms, except at a removable singularity.
    """
    A, drive = plant.A, plant.B
    own, driven = A.rows(np.array([row])), drive.rows(np.array([row]))
    inner = {0.0}
    for _ in range(shape.echoes):
        inner |= {steps + delay / dt for steps in inner for delay in np.unique(A.delay).tolist()}
    below = []
    for source in np.unique(own.source):
        entry = own.channels(own.source == source)
        kinds = [
            (a, delay / dt + echo)
            for a, delay in zip(entry.order.tolist(), entry.delay.tolist(), strict=True)
            for echo in inner
        ]
        below += [(source, *term) for term in _terms(kinds, shape.below)]
    sources, orders, delays = (np.array(part) for part in zip(*below, strict=True))
    same = (sources[:, None] == own.source) & (np.abs(orders[:, None] - own.order) < 10 * SAME_ORDER)
    same &= delays[:, None] == (own.delay / dt + WHOLE_STEP).astype(int)
    guess = Operator((same @ (own.gains[0] * dt**-own.order))[None], sources, orders, delays, A.ncolumns)
    lowest = np.full(A.ncolumns, np.inf)
    np.minimum.at(lowest, own.source, own.order)
    above = []
    for column in range(drive.ncolumns):
        entry, whole = driven.channels(driven.source == column), drive.channels(drive.source == column)
        kinds = [(a, delay / dt) for a, delay in zip(entry.order.tolist(), entry.delay.tolist(), strict=True)]
        kinds += [
            (a + 1, (late + delay) / dt)
            for a, delay in zip(own.order, own.delay, strict=True)
            for late in set(whole.delay)
        ]
        terms = _terms([(a, steps + echo) for a, steps in kinds for echo in inner], shape.above) or [(1.0, 0)]
        order, delay = (np.array(part) for part in zip(*terms, strict=True))
        basis = Operator(np.eye(order.size), np.full(order.size, column), order, delay + 1, drive.ncolumns)
        above.append(_vanishing_sums(basis, entry) if row in dict(plant.removable) and entry.source.size else basis)
    return guess, orders > lowest[sources] + 10 * SAME_ORDER, above


def _vanishing_sums(terms: Operator, entry: Operator) -> Operator:
    """Return, one to a row, the sums of the terms that vanish at z = 1 as the continuous entry does at s = 0."""
    power = delays_as_series(entry, continuous=True).order.min()
    orders, taylor = taylor_terms(terms, False, int(np.ceil(power)))
    conditions = [(taylor * (orders == order)).sum(axis=0) for order in np.unique(orders[orders < power - SAME_ORDER])]
    if not conditions:
        return terms
    # Only the low terms take part, so the others stay apart as they are.
    is_low = terms.order < power - SAME_ORDER
    unit = np.eye(is_low.size)
    sums = null_space(np.array(conditions)[:, is_low]).T @ unit[is_low]
    return replace(terms, gains=np.vstack([sums, unit[~is_low]]))


def _values(basis: Operator, q: Array, log_difference: Array) -> Array:
    """Return each row's value at each point, as (points, rows). Delays that cancel near z = 1 are series there."""
    values = basis.factors(q, log_difference) @ basis.gains.T
    if basis.nrows < basis.source.size:
        near = log_difference.real < log_radius(basis.delay.max())
        series = delays_as_series(basis, continuous=False)
        values[near] = series.factors(q[near], log_difference[near]) @ series.gains.T
    return values


def match(
    plant: Equations, dt: float, shape: Shape, angles: Array, target: Array, sizes: Array
) -> tuple[Operator, Operator]:
    """Return A(q) and N(q) for a `target` of (angles, states, columns), with errors measured against `sizes`."""
    A, drive, n = plant.A, plant.B, plant.nstates
    points = on_circle(angles)
    rows = [_row_terms(plant, row, dt, shape) for row in range(n)]
    fitted = [(guess, above) for guess, _, above in rows]
    reached = np.where(sizes > 0, 1 / (sizes + TINY), 0.0)
    for _ in range(shape.passes):
        inverses = np.abs(solve_each(np.hstack([left.evaluate(*points) for left, _ in fitted]), np.eye(n)))
        terms = np.hstack([left.collect(np.abs(left.gains * left.factors(*points)[:, None])) for left, _ in fitted])
        # A sharp resonance has huge weights. If they set the units of the ridge, it would hold back no high companion.
        calm = np.minimum(1.0, _RESONANT * n / np.nan_to_num(np.einsum("kij,kji->k", inverses, terms), nan=np.inf))
        for row, (guess, free, above) in enumerate(rows):
            report("fitting the rows of the sampled equations", row / n)
            # An error in this row reaches each state through the inverse.
            weights = np.nan_to_num(inverses[:, :, row, None] * reached).max(axis=1) * sizes[:, guess.source].any(
                axis=1
            )
            fitted[row] = _fit_row(guess, free, above, points, target, weights, calm, shape.ridge)
    left = Operator.assemble(A.shape, [(row, 0, part) for row, (part, _) in enumerate(fitted)])
    right = Operator.assemble(drive.shape, [(row, 0, part) for row, (_, parts) in enumerate(fitted) for part in parts])
    return _sorted(left), _sorted(right)


def _sorted(operator: Operator) -> Operator:
    return Operator.of(operator.gains, operator.source, operator.order, operator.delay, operator.ncolumns)


def _fit_row(
    guess: Operator,
    free: Array,
    above: list[Operator],
    points: tuple[Array, Array],
    target: Array,
    weights: Array,
    calm: Array,
    ridge: float,
) -> tuple[Operator, list[Operator]]:
    """Eliminate each column's numerator by a QR factor, solve for the change of the guess, and substitute back."""
    factors, used, blocks = guess.factors(*points), np.flatnonzero(weights.any(axis=0)), []
    squares = np.zeros(free.sum())
    for column in used:
        left = factors * target[:, guess.source, column]
        squares += (np.abs(left[:, free] * (calm * weights[:, column])[:, None]) ** 2).sum(axis=0)
        table = np.column_stack([_values(above[column], *points), left[:, free], left @ guess.gains[0]])
        table = np.vstack([table.real, table.imag]) * np.tile(weights[:, column], 2)[:, None]
        count = above[column].nrows
        damping = _NUMERATOR_RIDGE * np.eye(count, table.shape[1]) * np.linalg.norm(table, axis=0)
        blocks.append((count, np.asarray(np.linalg.qr(np.vstack([table, damping]), mode="r"))))
    rest = np.vstack([triangle[count:, count:] for count, triangle in blocks])
    units = np.sqrt(squares) + TINY
    system = np.vstack([rest[:, :-1] / units, ridge * np.eye(units.size)])
    change = np.append(np.linalg.lstsq(system, np.pad(-rest[:, -1], (0, units.size)), rcond=1e-15)[0] / units, 1)
    gains = guess.gains.copy()
    gains[0, free] += change[:-1]
    numerators = []
    for column, (count, triangle) in zip(used, blocks, strict=True):
        term, found = above[column], np.linalg.solve(triangle[:count, :count], triangle[:count, count:] @ change)
        numerators.append(Operator(found[None] @ term.gains, term.source, term.order, term.delay, term.ncolumns))
    return Operator(gains, guess.source, guess.order, guess.delay, guess.ncolumns), numerators
