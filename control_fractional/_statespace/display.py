"""Write a system down for people to read."""

from contextlib import suppress

import numpy as np

from .._equations.formulas import ratio_of
from .._equations.named import FractionalSystem
from .._notation.ratio import TooComplex
from .._operator.operator import Term

_MOST_TERMS = 12


def describe_system(system: FractionalSystem) -> str:
    """Return the equations, followed by the matrices that they name."""
    formula, continuous = formula_of(system), system.dt == 0
    if system._ratio is not None:
        return f"G(s) = {formula}"
    matrices: list[str] = []

    def side(key: str, signal: str, time: int) -> list[str]:
        value = getattr(system, key)
        terms = [term for term in (value if isinstance(value, list) else [(value, 0.0, 0)]) if term[0].any()]
        names = [key + str(index + 1) * (len(terms) > 1) for index in range(min(len(terms), _MOST_TERMS))]
        for name, (matrix, _, _) in zip(names, terms, strict=False):
            matrices.append(f"{name} = " + np.array2string(matrix, prefix=f"{name} = ", threshold=100))
        written = [
            _write(name, term, signal, None if continuous else time) for name, term in zip(names, terms, strict=False)
        ]
        return written + [f"... ({len(terms) - len(names)} more)"] * (len(terms) > len(names))

    left, right = side("A", "x", 1), side("B", "u", 0) + side("G", "w", 0)
    output = side("C", "x", 0) + side("D", "u", 0)
    lines = [f"{' + '.join(left)} = {' + '.join(right) or 0}"] * bool(left) + [
        f"y({'t' if continuous else 'k'}) = {' + '.join(output) or 0}"
    ]
    heading = [] if formula is None else [f"G(s) = {formula}" + ", sampled as" * (not continuous)]
    return "\n\n".join([*heading, "\n".join(lines), *matrices])


def formula_of(system: FractionalSystem) -> str | None:
    """Return the transfer function in s that a SISO system is, or was sampled from, unless it is too long."""
    if system.dt == 0 and system.issiso():
        with suppress(TooComplex, OverflowError):
            return str(system._ratio or ratio_of(system._equations))
    return system._formula


def _write(name: str, term: Term, signal: str, time: int | None) -> str:
    _, order, delay = term
    difference = f"{'D' if time is None else 'Delta'}^{order:.15g} " if order else ""
    shift = (time or 0) - delay
    return f"{name} {difference}{signal}({'t' if time is None else 'k'}{f'{shift:+.15g}' if shift else ''})"
