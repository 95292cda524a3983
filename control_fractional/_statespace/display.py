"""Write a system down for people to read."""

import numpy as np

from .._equations.named import FractionalSystem
from .._operator.operator import Term

_MOST_TERMS = 12


def describe_system(system: FractionalSystem) -> str:
    """Return the equations, followed by the matrices that they name."""
    matrices: list[str] = []

    def side(key: str, signal: str, time: int) -> list[str]:
        value = getattr(system, key)
        terms = [term for term in (value if isinstance(value, list) else [(value, 0.0, 0)]) if term[0].any()]
        names = [key + str(index + 1) * (len(terms) > 1) for index in range(min(len(terms), _MOST_TERMS))]
        for name, (matrix, _, _) in zip(names, terms, strict=False):
            matrices.append(f"{name} = " + np.array2string(matrix, prefix=f"{name} = ", threshold=100))
        written = [_write(name, term, signal, time) for name, term in zip(names, terms, strict=False)]
        return written + [f"... ({len(terms) - len(names)} more)"] * (len(terms) > len(names))

    left, right = side("A", "x", 1), side("B", "u", 0) + side("G", "w", 0)
    output = side("C", "x", 0) + side("D", "u", 0)
    lines = [f"{' + '.join(left)} = {' + '.join(right) or 0}"] * bool(left) + [f"y(k) = {' + '.join(output) or 0}"]
    formula = [] if system._formula is None else [f"G(s) = {system._formula}, sampled as"]
    return "\n\n".join([*formula, "\n".join(lines), *matrices])


def _write(name: str, term: Term, signal: str, time: int) -> str:
    _, order, delay = term
    difference = f"Delta^{order:.15g} " if order else ""
    return f"{name} {difference}{signal}(k{f'{time - delay:+d}' if time != delay else ''})"
