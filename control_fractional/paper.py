"""The example and the bounds of the paper behind the v-approximation.

Alessandretti, Pequito, Pappas and Aguiar, "Finite-dimensional control of
linear discrete-time fractional-order systems".

The bounds are here so that readers can reproduce them. They are no guarantee:
they can pass an unstable loop. `control_fractional.certify` gives bounds that hold.
"""

from dataclasses import dataclass
from typing import ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import gammainc

from ._equations.arguments import Names, Terms, Timebase
from ._equations.controllers import read_gain
from ._equations.named import require_discrete
from ._operator.operator import Term
from ._statespace.statespace import FractionalStateSpace
from ._support import checks
from ._support.arrays import Array, inverse, spectral_radius

__all__ = ["Bounds", "bounds", "example_plant", "phi"]


def example_plant(
    *,
    C: Terms | None = None,
    D: Terms | None = None,
    dt: Timebase = True,
    G: Terms | None = None,
    **names: Unpack[Names],
) -> FractionalStateSpace:
    """Return the paper's open-loop unstable example, x(k+1) + A Δ^1.7 x(k+1) − A x(k+1) = B u(k) + w(k).

    A = [[1, 1], [0, 1]] and B = [0, 1]ᵀ. Keywords such as `C` and `name` go to
    `FractionalStateSpace`.

    Examples
    --------
    >>> cf.paper.example_plant().truncate(1).A[:2, :2]
    array([[1.7, 1.7],
           [0. , 1.7]])
    """
    A = np.array([[1.0, 1.0], [0.0, 1.0]])
    names.setdefault("name", "example")
    return FractionalStateSpace([(np.eye(2), 0), (A, 1.7), (-A, 0)], [0, 1], C, D, dt, G=G, **names)


def phi(a: ArrayLike, v: ArrayLike) -> float | Array:
    """Return φ_a(v) = e^a − Σ_{j ≤ v} a^j / j!, computed without cancellation.

    The paper takes it for a bound on Σ_{j > v} of the weights' moduli. Unless a
    is an integer, it is not one.

    Examples
    --------
    >>> print(f"{cf.paper.phi(1.7, 20):.3e}")
    1.465e-15
    """
    order, memory = checks.real_array("a", a), checks.real_array("v", v)
    if (order < 0).any():
        raise ValueError("a must not be negative")
    if (memory < 0).any() or (memory % 1).any():
        raise ValueError("v must be whole numbers, 0 or more")
    return np.exp(order) * gammainc(memory + 1, order)


@dataclass(frozen=True, repr=False)
class Bounds:
    """The constants of the paper's Theorems 1 and 2, as printed. They are no guarantee.

    Attributes
    ----------
    v : int
        The memory of the gain.
    phi : dict
        φ_a(v) for each order a of A and B.
    psi, c_psi, kappa, c_gamma, d : float
        Ψ(v), c_Ψ, κ, c_γ and d. If the condition fails, κ is NaN, and c_γ and d are infinite.

    Examples
    --------
    >>> print(cf.paper.bounds(cf.fss(-0.2, 1, alpha=0.5), [0.1, 0]))
    The paper's constants as printed, which are no guarantee (use certify for one):
    v = 1, psi = 0.14872, ...
    """

    v: int
    phi: dict[float, float]
    psi: float
    c_psi: float
    kappa: float
    c_gamma: float
    d: float
    caveat: ClassVar[str] = "The paper's constants as printed, which are no guarantee (use certify for one)"

    @property
    def condition_met(self) -> bool:
        """Whether c_Ψ Ψ(v) < 1. This does not imply that the true loop is stable."""
        return self.c_psi * self.psi < 1

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in ("psi", "c_psi", "kappa", "c_gamma", "d")}
        return f"{self.caveat}:\nv = {self.v}, " + ", ".join(f"{name} = {value:.5g}" for name, value in values.items())


def bounds(
    plant: FractionalStateSpace,
    K: ArrayLike,
    *,
    Q: ArrayLike = 1.0,
    theta: float = 0.5,
    theta_hat: float = 0.5,
    c_rho: float = 0.5,
    kappa: float | None = None,
    b_x: float = 1.0,
    b_u: float = 1.0,
) -> Bounds:
    """Evaluate the paper's formulas exactly as printed. The result is no guarantee.

    Parameters
    ----------
    plant : FractionalStateSpace
        The plant. The paper has no delays; a term delayed by d steps counts with φ_a(v − d).
    K : array_like
        A gain that stabilises ``plant.truncate(v)`` with u = −K x̃. The paper's K_v is −K.
    Q : array_like
        The positive definite matrix of the Lyapunov equation.
    theta, theta_hat, c_rho : float
        θ, θ̂ and c_ρ, each between 0 and 1.
    kappa : float, optional
        κ, between c_Ψ Ψ(v) and 1. By default, halfway.
    b_x, b_u : float
        The bounds on the reference that enter d.

    Returns
    -------
    Bounds

    Examples
    --------
    >>> plant = cf.paper.example_plant()
    >>> K, _, _ = ct.dlqr(plant.truncate(8), np.eye(24), 1)
    >>> print(f"{cf.paper.bounds(plant, K).psi:.4e}")
    6.3481e-04
    """
    gain, v = read_gain(require_discrete("plant", plant), K, "K")
    shares = [_share(name, value) for name, value in (("theta", theta), ("theta_hat", theta_hat), ("c_rho", c_rho))]
    b_x, b_u = checks.number("b_x", b_x, least=0), checks.number("b_u", b_u, least=0)
    lead = inverse(plant._equations.A.leading())

    def forgotten(terms: list[Term]) -> float:
        return sum(_norm(lead @ M) * float(phi(a, v - d) if d <= v else np.exp(a)) for M, a, d in terms)

    of_states = forgotten(plant.A)
    psi = of_states + forgotten([(M @ gain, a, d) for M, a, d in plant.B])
    c_psi = _c_psi(plant, gain, v, Q, *shares)
    phis = {a: float(phi(a, v)) for _, a, _ in plant.A + plant.B}
    kappa = (1 + c_psi * psi) / 2 if kappa is None else _share("kappa", kappa)
    if not c_psi * psi < 1:
        return Bounds(v, phis, psi, c_psi, np.nan, np.inf, np.inf)
    if kappa <= c_psi * psi:
        raise ValueError(f"kappa must be greater than c_psi * psi = {c_psi * psi:.6g}, got {kappa:g}")
    ratio = kappa / (1 - kappa)
    c_gamma = c_psi * ratio * sum(_norm(lead @ M) * float(np.exp(g)) for M, g, _ in plant.G)
    return Bounds(v, phis, psi, c_psi, kappa, c_gamma, ratio * (b_x * of_states + b_u * forgotten(plant.B)))


def _c_psi(
    plant: FractionalStateSpace, gain: Array, v: int, Q: ArrayLike, theta: float, theta_hat: float, c_rho: float
) -> float:
    model, n = plant.truncate(v), plant.nstates
    closed, weight = model.A - model.B @ gain, checks.weight("Q", Q, model.nstates, definite=True)
    if (radius := spectral_radius(closed)) >= 1:
        raise ValueError(f"K must stabilise the v-approximation, but leaves it the spectral radius {radius:.6g}")
    P = solve_discrete_lyapunov(closed.T, weight)
    lowest_q, (lowest_p, highest_p) = np.linalg.eigvalsh(weight)[0], np.linalg.eigvalsh(P)[[0, -1]]
    c_2 = _norm(P[:n, :n]) + _norm(P[:n] @ closed) ** 2 / (theta * lowest_q)
    c_4 = min((1 - theta) * lowest_q / highest_p, theta_hat)
    return float(np.sqrt(c_2 / (c_4 * c_rho * lowest_p)))


def _norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def _share(name: str, value: object) -> float:
    share = checks.number(name, value)
    if not 0 < share < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {share:g}")
    return share
