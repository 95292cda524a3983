"""Fit a circuit to a spectrum without a guess: many trials descend together, and the best survive."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from .._support import checks
from .._support.arrays import TINY, Array
from .._support.named_values import read_interval, read_named, require_apart
from .circuit import Element, Group
from .structure import LOWEST_ORDER

# For each parameter, how many trials take part in a round; and its steps.
_ROUNDS = (8.0, 8), (2.0, 16), (0.6, 30)
_MOST_FREQUENCIES = 80  # of the search
_LOG_RANGE = 35.0  # an element this far from the spectrum's size is as good as absent
_LONGEST_STEP = 2.5


@dataclass(frozen=True)
class CircuitProblem:
    """A circuit on a spectrum, with the limits of its coordinates, which are equal for a fixed one."""

    circuit: Group
    omega: Array
    values: Array
    limits: Array
    chosen: frozenset[str]

    @classmethod
    def read(cls, circuit: Group, omega: Array, values: Array, fixed: object, bounds: object) -> "CircuitProblem":
        """Check what the user says of the parameters."""
        names, is_exponent = names_of(circuit), _exponents(circuit)
        known, ranges = read_named("fixed", fixed, names), read_named("bounds", bounds, names)
        require_apart(known, ranges)
        centre = np.where(is_exponent, 0.75, 0.0)[None]
        for element in circuit.elements():
            element.set_size(centre, np.log(np.abs(values)).mean(), np.log(omega).mean())
        limits = np.where(is_exponent, [[LOWEST_ORDER], [1.0]], centre + _LOG_RANGE * np.array([[-1], [1]]))
        for index, name in enumerate(names):
            if name in known:
                given = np.full(2, checks.number(f"fixed[{name!r}]", known[name], above=0))
            elif name in ranges:
                given = np.array(read_interval(name, ranges[name]))
            else:
                continue
            if given[1] <= 0 or (is_exponent[index] and given[np.isfinite(given)].max(initial=0) > 2):
                raise ValueError(f"{name} must be positive, and an exponent at most 2, got {given.tolist()}")
            ends = given if is_exponent[index] else np.log(np.maximum(given, TINY))
            limits[:, index] = np.sort(np.where((given > 0) & np.isfinite(given), ends, limits[:, index]))
        return cls(circuit, omega, values, limits, frozenset(known | ranges))

    @property
    def free(self) -> Array:
        """Which parameters are fitted."""
        return self.limits[0] < self.limits[1]

    def parameters(self, point: Array) -> Array:
        """Return the parameters at a point."""
        return np.where(_exponents(self.circuit), point, np.exp(point))

    def errors(self, point: Array) -> tuple[Array, Array]:
        """Return the relative errors, real parts first, and their derivatives by the free coordinates."""
        value, slopes = self.circuit.impedance(point[None], np.log(1j * self.omega))
        table = np.vstack([value - self.values, *(slopes[at] for at in np.flatnonzero(self.free).tolist())]) / np.abs(
            self.values
        )
        table = np.hstack([table.real, table.imag])
        return table[0], table[1:].T

    @np.errstate(all="ignore")
    def solve(self) -> tuple[Array, bool]:
        """Return the best point, and whether its last descent came to an end."""
        count = max(int(self.free.sum()), 1)
        sizes = [int(share * count) + 2 for share, _ in _ROUNDS]
        trials = self._guesses(sizes[0])
        for size, (_, steps) in zip(sizes, _ROUNDS, strict=True):
            trials = self._descended(trials[:size], steps)
        if not self.free.any():
            return trials[0], True

        def whole(own: Array) -> Array:
            point = trials[0].copy()
            point[self.free] = own
            return point

        found = least_squares(
            lambda own: self.errors(whole(own))[0],
            trials[0][self.free],
            lambda own: self.errors(whole(own))[1],
            self.limits[:, self.free],
            ftol=1e-9,
            xtol=1e-10,
            gtol=1e-14,
            max_nfev=200,
        )
        return self._in_order(whole(found.x)), found.status > 0

    def _guesses(self, count: int) -> Array:
        """Give each part of the series a frequency, and a share of what the spectrum is there."""
        logs, elements = np.log(self.omega), list(self.circuit.elements())
        shares = iter(np.random.default_rng(0).random((3 * len(elements) + 2 * len(self.circuit.parts), count)))
        trials = np.zeros((count, self.limits.shape[1]))
        for element in (element for element in elements if element.kind == "CPE"):
            trials[:, element.place + 1] = np.clip(0.55 + 0.4 * next(shares), *self.limits[:, element.place + 1])
        for part in self.circuit.parts:
            # Alone in a series, an inductance shows at the top of the band and a capacitance at its bottom.
            end = {"R": 1.0, "L": 1.0}.get(part.kind, 0.0) if isinstance(part, Element) else None
            where = logs[0] + np.ptp(logs) * (next(shares) if end is None else np.full(count, end))
            measured = np.abs(self.values.real if part.shape == "R" else self.values.imag) + 1e-3 * np.abs(self.values)
            size = (
                np.interp(where, logs, np.log(measured))
                + (next(shares) - 0.7) * (1.0 if end is not None else 2.0)
                + (end is None)
            )
            nested = len(own := list(part.elements())) > 2
            for element in own:
                element.set_size(
                    trials,
                    size + nested * 2 * (next(shares) - 0.5),
                    where + nested * 0.6 * np.ptp(logs) * (next(shares) - 0.5),
                )
        return np.clip(trials, *self.limits)

    def _descended(self, trials: Array, steps: int) -> Array:
        """Take Levenberg-Marquardt steps on the error of log Z, which is gentle far from a fit. The best come first."""
        kept = slice(None, None, -(-self.omega.size // _MOST_FREQUENCIES))
        log_s, wanted, identity = np.log(1j * self.omega[kept]), self.values[kept], np.eye(trials.shape[1])

        def linearised(points: Array) -> tuple[Array, Array, Array]:
            value, slopes = self.circuit.impedance(points, log_s)
            errors = np.log(value / wanted).view(float)
            rows = (np.stack([slopes[at] for at in range(len(identity))], axis=1) / value[:, None]).view(float)
            downhill = -(rows @ errors[:, :, None])[:, :, 0]
            moves = ~(((points <= self.limits[0]) & (downhill < 0)) | ((points >= self.limits[1]) & (downhill > 0)))
            curvature = rows @ rows.transpose(0, 2, 1) * moves[:, None] * moves[:, :, None]
            return (
                np.nan_to_num((errors**2).sum(axis=1), nan=np.inf),
                np.nan_to_num(downhill * moves),
                np.nan_to_num(curvature),
            )

        (costs, downhill, curvature), damping = linearised(trials), np.full(len(trials), 1.0)
        for _ in range(steps):
            step = np.linalg.solve(
                curvature + (damping * costs.clip(1e-9, 1e3))[:, None, None] * identity, downhill[:, :, None]
            )[:, :, 0]
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            moved = np.clip(trials + step, *self.limits)
            found = linearised(moved)
            better = found[0] < costs
            for old, new in zip((trials, costs, downhill, curvature), (moved, *found), strict=True):
                old[better] = new[better]
            damping = np.clip(damping * np.where(better, 0.3, 6.0), 1e-3, 1e9)
        return trials[np.argsort(costs)]

    def _in_order(self, point: Array) -> Array:
        """Among parts of one shape in the series, put the fastest first, unless the user's names pin them."""
        point, logs = point.copy(), np.linspace(np.log(self.omega[0]) - 12, np.log(self.omega[-1]) + 12, 400)
        for shape in {part.shape for part in self.circuit.parts}:
            alike = [
                part for part in self.circuit.parts if part.shape == shape and not self.chosen & set(names_of(part))
            ]
            places = [[own.place + at for own in part.elements() for at in range(len(own.names))] for part in alike]
            peaks = [np.argmin(part.impedance(point[None], logs + 0.5j * np.pi)[0].imag) for part in alike]
            if len(alike) > 1:
                point[np.ravel(places)] = point[np.array(places)[np.argsort(peaks, kind="stable")[::-1]].ravel()]
        return point


def names_of(part: Element | Group) -> list[str]:
    """Return the names of the parameters."""
    return [name for element in part.elements() for name in element.names]


def _exponents(circuit: Group) -> Array:
    return np.array([index > 0 for element in circuit.elements() for index in range(len(element.names))])
