"""Take the fast, lasting modes out of a plant, so that they can be sampled exactly.

A hold folds such a mode to a lower frequency, where it may meet its own
conjugate or z = 1, and then the samples do not show it. No fit to the samples
would find it. But its share of the step response is V e^(Jt) Γ, and V, J and Γ
follow from integrals of A(s)⁻¹ round its pole. What is left of the plant is
smooth there.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, expm, schur
from scipy.sparse.csgraph import connected_components

from .._equations.equations import Equations
from .._equations.transfer import transfer
from .._operator.inversion.bands import Unresolved
from .._operator.operator import Operator
from .._support.arrays import EPS, Array, equilibrate, solve_each
from .._support.checks import MAX_ORDER
from .differences import WHOLE_STEP
from .resonances import FAST, LASTING, poles_near_axis

# The points on a circle. Other poles are two radii away, so the trapezoid rule is off by 2^-64.
_ROOTS = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
_INSIDE = 0.8  # within this share of the radius, what is left of the plant is interpolated from the circle
_ROUNDING = 8 * EPS  # of each term of A
_NOISE = 1e-13  # the rounding of a pole, as a share of its modulus
_LEFT_OVER = 1e-9  # the share of a pole that may be left in the rest


@dataclass(frozen=True)
class Cluster:
    """The poles within a circle. With their conjugates they add 2 Re V e^(J (t − τ)) Γ[τ] to the step response.

    J is triangular, and `gains` holds Γ for each dead time τ of the drive.
    """

    centre: complex
    radius: float
    V: Array
    J: Array
    gains: dict[float, Array]

    @property
    def circle(self) -> Array:
        """The points at which it is integrated."""
        return self.centre + self.radius * _ROOTS

    @property
    def real_V(self) -> Array:
        """V for the real states, which are the real and the imaginary parts of the complex ones."""
        return 2 * np.hstack([self.V.real, -self.V.imag])

    def step_transform(self, s: Array) -> Array:
        """Return the Laplace transform of its share, as (points, states, columns)."""
        total = np.zeros((), dtype=complex)
        for part in (np.asarray, np.conj):
            resolvents = solve_each(s[:, None, None] * np.eye(len(self.J)) - part(self.J), np.eye(len(self.J)))
            for delay, gain in self.gains.items():
                total = total + part(self.V) @ resolvents @ part(gain) * np.exp(-s * delay)[:, None, None]
        return total

    def change_per_step(self, dt: float) -> Array:
        """Return e^(J dt) − I. A mode that only rounding keeps from z = 1 is put there."""
        turns = self.J.diagonal() * dt
        folded = turns - 2j * np.pi * np.round(turns.imag / (2 * np.pi))
        folded = np.where(np.abs(folded) < _NOISE * np.abs(turns), 0.0, folded)
        return np.triu(self._after(dt), 1) + np.diag(np.expm1(folded))

    def held_drive(self, dt: float) -> Operator:
        """Return what drives the real states: each change of the input starts the mode, which the next sample sees."""
        parts = []
        for delay, gain in self.gains.items():
            steps = int(delay / dt + WHOLE_STEP) + 1
            seen = self._after(steps * dt - delay) @ gain
            parts.append(Operator.term(np.vstack([seen.real, seen.imag]), 1.0, steps))
        return sum(parts[1:], parts[0])

    def _after(self, time: float) -> Array:
        return np.exp(self.centre * time) * expm((self.J - self.centre * np.eye(len(self.J))) * time)


class Modes:
    """The fast, lasting modes of A x = drive u, for frequencies up to `highest`."""

    def __init__(self, plant: Equations, dt: float, highest: float) -> None:
        self._plant, self._dt = plant, dt
        self.clusters: list[Cluster] = []
        count, labels = connected_components(plant.A.magnitude() > 0, connection="weak")
        for label in range(count):
            members = np.flatnonzero(labels == label)
            A, drive = plant.A.rows(members).columns(members), plant.B.rows(members)
            for centre, radius, size in _circles(A, dt, highest, drive.delay.max(initial=0.0)):
                cluster = _cluster(A, drive, centre, radius, size)
                self.clusters.append(replace(cluster, V=np.eye(plant.nstates)[:, members] @ cluster.V))
        self._on_circles = [self._rest_on_circle(cluster) for cluster in self.clusters]

    def holds(self, poles: Array) -> Array:
        """Tell which poles of the plant are among these modes."""
        upper, found = poles.real + 1j * np.abs(poles.imag), np.zeros(poles.size, dtype=bool)
        for cluster in self.clusters:
            found |= np.abs(upper - cluster.centre) < cluster.radius
        return found

    @property
    def poles(self) -> Array:
        """Those in the upper half-plane."""
        return np.concatenate([cluster.J.diagonal() for cluster in self.clusters])

    @property
    def amplitudes(self) -> Array:
        """How far they swing after a unit step, as (states, columns), whether or not the samples show it."""
        return np.sum([np.abs(c.V) @ np.abs(gain) for c in self.clusters for gain in c.gains.values()], axis=0)

    def continuous(self) -> Equations:
        """Return the system whose step response is the modes' share."""
        J = block_diag(*(_real(cluster.J) for cluster in self.clusters))
        drives = []
        for cluster in self.clusters:
            parts = [Operator.term(np.vstack([g.real, g.imag]), 1.0, delay) for delay, g in cluster.gains.items()]
            drives.append([sum(parts[1:], parts[0])])
        A = Operator.term(np.eye(len(J)), 1.0) - Operator.term(J)
        return self._read_out(A, Operator.block(drives), continuous=True)

    def held(self) -> Equations:
        """Return that system behind a hold, exactly."""
        change = block_diag(*(_real(cluster.change_per_step(self._dt)) for cluster in self.clusters))
        A = Operator.term(np.eye(len(change)), 1.0) - Operator.term(change, delay=1)
        drive = Operator.block([[cluster.held_drive(self._dt)] for cluster in self.clusters])
        return self._read_out(A, drive, continuous=False)

    def _read_out(self, A: Operator, drive: Operator, continuous: bool) -> Equations:
        V = Operator.term(np.hstack([cluster.real_V for cluster in self.clusters]))
        return Equations(A, drive, Operator.zero(A.nrows, 0), V, self._plant.D, continuous)

    @np.errstate(all="ignore")
    def rest(self, omega: Array) -> Array:
        """Return the frequency response of the plant without these modes."""
        s = 1j * np.abs(omega)
        values = self._difference(s)
        # Next to a pole the difference is all rounding, but it is analytic, so Cauchy's formula gives it.
        for cluster, on_circle in zip(self.clusters, self._on_circles, strict=True):
            inside = np.abs(s - cluster.centre) < _INSIDE * cluster.radius
            weights = _ROOTS / (cluster.circle - s[inside, None])
            values[inside] = np.tensordot(weights / weights.sum(axis=1, keepdims=True), on_circle, 1)
        return np.where(omega[:, None, None] < 0, values.conj(), values)

    def _difference(self, s: Array) -> Array:
        shares = sum(cluster.step_transform(s) for cluster in self.clusters)
        return transfer(self._plant, 0 * s, np.log(s)) - s[:, None, None] * shares

    def _rest_on_circle(self, cluster: Cluster) -> Array:
        """Return the rest on a cluster's circle, within which it must have no pole."""
        s = cluster.circle
        rest, sizes = self._difference(s), np.abs(transfer(self._plant, 0 * s, np.log(s))).max(axis=0)
        left_over = np.abs(_moments(rest, len(cluster.J) + 1)).max(axis=0)
        if not (left_over <= _LEFT_OVER * sizes + _NOISE * sizes.max()).all():
            raise Unresolved(f"its modes at {cluster.centre.imag:.4g} rad per time unit are blurred by rounding")
        return rest

    def put_back(self, left: Operator, right: Operator) -> tuple[Operator, Operator]:
        """Return A(q) and N(q) of the whole plant, from those of the rest.

        A cluster that enters one equation only is eliminated from it, as far as the limit on orders
        allows. Any other keeps its states, after the plant's.
        """
        held, n = self.held(), left.nrows
        A = Operator.block([[left, -(left @ held.C)], [None, held.A]])
        N, first = Operator.block([[right], [held.B]]), n
        for cluster in self.clusters:
            own = np.arange(first, first + 2 * len(cluster.J))
            rows = np.flatnonzero(A.columns(own).gains[:n].any(axis=1))
            highest = max(part.rows(rows).order.max(initial=0.0) for part in (A, N)) + own.size
            if rows.size == 1 and highest <= MAX_ORDER:
                A, N = _eliminated(A, N, int(rows[0]), own, cluster.change_per_step(self._dt))
            else:
                first += own.size
        return A, N


def _eliminated(A: Operator, N: Operator, row: int, own: Array, change: Array) -> tuple[Operator, Operator]:
    """Remove the states `own` from the one other equation that has them, by their determinant and their adjugate."""
    eigenvalues, real, size = change.diagonal(), _real(change), own.size
    coefficients = np.poly(np.concatenate([eigenvalues, eigenvalues.conj()])).real
    # Both are polynomials in 1 − q and q, found by the recursion of Faddeev and LeVerrier.
    determinant, adjugate, matrix = Operator.term(np.eye(1), float(size)), Operator.zero(size, size), np.eye(size)
    for k, coefficient in enumerate(coefficients[1:], 1):
        determinant += Operator.term(np.full((1, 1), coefficient), float(size - k), k)
        adjugate += Operator.term(matrix, float(size - k), k - 1)
        matrix = real @ matrix + coefficient * np.eye(size)
    others, index = np.delete(np.arange(A.nrows), own), np.array([row])
    new_left = determinant @ A.rows(index).columns(others)
    new_right = determinant @ N.rows(index) - A.rows(index).columns(own) @ adjugate @ N.rows(own)
    keep = np.diag(np.arange(others.size) != row).astype(float)
    left = A.rows(others).columns(others).left(keep) + new_left.into_rows(row, others.size)
    return left, N.rows(others).left(keep) + new_right.into_rows(row, others.size)


def _real(matrix: Array) -> Array:
    """Return what a complex matrix does to the real and the imaginary parts of a vector."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _circles(A: Operator, dt: float, highest: float, delay: float) -> list[tuple[complex, float, int]]:
    """Return circles round the fast, lasting modes, as centres, radii and numbers of poles."""
    poles, sector = poles_near_axis(A, FAST / dt / 3, 2 * highest)
    room = np.abs(poles) * np.sin(sector - np.abs(np.angle(poles) - np.pi / 2))
    wanted = (poles.imag * dt > FAST) & (np.abs(poles.real) * dt < LASTING) & (np.abs(poles) < 1.4 * highest)
    wanted &= np.abs(np.angle(poles) - np.pi / 2) < sector / 2
    taken, circles = np.zeros(poles.size, dtype=bool), []
    for index in np.flatnonzero(wanted):
        if taken[index]:
            continue
        distances = np.abs(poles - poles[index])
        radius = min(room[index] / 2, FAST / 4 / (dt + delay))
        # Each pole must lie near the centre or far outside, and in no other circle.
        while ((taken | (distances > radius / 2)) & (distances < 2 * radius)).any():
            radius *= 0.8
        taken |= distances < radius
        circles.append((complex(poles[index]), float(radius), int((distances < radius).sum())))
    return circles


def _moments(values: Array, count: int) -> Array:
    """Return the first Laurent coefficients of negative index, in units of the radius, from values on a circle."""
    return np.tensordot(_ROOTS ** np.arange(1, count + 1)[:, None], values, 1) / _ROOTS.size


def _cluster(A: Operator, drive: Operator, centre: complex, radius: float, size: int) -> Cluster:
    """Realise the poles of A⁻¹ as V (s − J)⁻¹ W, from the Hankel matrix of its moments, as Ho and Kalman do."""
    s, n = centre + radius * _ROOTS, A.nrows
    factors = A.factors_in_s(np.log(s))
    inverses = solve_each(A.combine(factors), np.eye(n))
    # By this share of the radius rounding can move a simple pole.
    noise = _ROUNDING * np.einsum("kij,kji->k", np.abs(inverses), A.absolute().combine(np.abs(factors))).max()
    sizes, moments = np.abs(inverses).max(axis=0), _moments(inverses, 2 * size)
    # An entry that the poles do not reach has only rounding for its moments.
    moments *= np.abs(moments).max(axis=0) > noise * sizes
    rows, columns = equilibrate(sizes)
    moments *= rows[:, None] * columns
    hankel, shifted = (np.block([[moments[i + j + k] for j in range(size)] for i in range(size)]) for k in (0, 1))
    U, singular, Vh = np.linalg.svd(hankel)
    before, after = (U[:, :size] / np.sqrt(singular[:size])).conj().T, Vh[:size].conj().T / np.sqrt(singular[:size])
    T, basis = _triangular(before @ shifted @ after, noise)
    V = hankel[:n] @ after @ basis / rows[:, None]
    W = basis.conj().T @ before @ hankel[:, :n] / columns
    unit = np.abs(V).max()
    # The poles of the step response, which is A⁻¹ drive / s, for each dead time of the drive.
    resolvents = solve_each(_ROOTS[:, None, None] * np.eye(size) - T, np.eye(size))
    powers, gains = s[:, None] ** (drive.order - 1), {}
    for delay in np.union1d(drive.delay, 0.0).tolist():
        driven = resolvents @ W @ drive.combine(powers * (drive.delay == delay))
        gains[delay] = unit * radius * _moments(driven, 1)[0]
    return Cluster(centre, radius, V / unit, _undamped_to_rounding(centre, radius, T, noise), gains)


def _triangular(matrix: Array, noise: float) -> tuple[Array, Array]:
    """Return Schur's form and basis. Rounding would split a repeated pole, so its null vectors are sought first."""
    size = len(matrix)
    mean, basis = np.trace(matrix) / size * np.eye(size), np.eye(size, dtype=complex)
    for k in range(size):
        _, singular, Vh = np.linalg.svd(basis[:, k:].conj().T @ (matrix - mean) @ basis[:, k:])
        if singular[-1] > noise:
            triangle, basis = schur(matrix, output="complex")
            return triangle, basis
        basis[:, k:] = basis[:, k:] @ Vh[::-1].conj().T
    return mean + np.triu(basis.conj().T @ matrix @ basis, 1), basis


def _undamped_to_rounding(centre: complex, radius: float, T: Array, noise: float) -> Array:
    """Return J, with a pole on the axis if only rounding keeps it off. Two that nearly meet are rounded more."""
    J, gaps = centre * np.eye(len(T)) + radius * T, np.abs(T.diagonal()[:, None] - T.diagonal())
    poles, blur = J.diagonal(), noise * radius / gaps[gaps > 0].min(initial=1.0)
    return J - np.diag(poles.real * (np.abs(poles.real) < blur))
