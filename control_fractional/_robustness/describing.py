"""Write down the model and the ranges that were judged."""

from collections.abc import Mapping

import numpy as np

from .._equations import recipe as recipes
from .._notation.printing import write, write_feedback, write_number
from .._support.arrays import Array
from .pairing.parameters import Kind

_LISTED = 6  # a sentence only counts the coefficients if there are more


def write_model(recipe: recipes.Recipe, continuous: bool) -> str:
    """Return a template on one line. A formula, or a matrix of them, is written as `from_tf` reads it."""

    def operand(part: recipes.Recipe) -> str:
        return f"({write_model(part, continuous)})"

    match recipe:
        case recipes.TransferFunctions(entries, shape):
            texts = np.reshape([write(entry) for entry in entries], shape)
            return str(texts.item()) if shape == (1, 1) else _matrix(texts)
        case recipes.StateEquations():
            return _state_equations(recipe, continuous)
        case recipes.Finished(equations=equations):
            return f"a fixed system with {equations.nstates} state(s)"
        case recipes.Scaled(part, outputs, inputs):
            after, before = ([] if _is_identity(matrix) else [_numbers(matrix)] for matrix in (outputs, inputs))
            return " * ".join([*after, operand(part), *before])
        case recipes.Series(first, second):
            return f"{operand(second)} * {operand(first)}"
        case recipes.Parallel(first, second):
            return f"{operand(first)} + {operand(second)}"
        case recipes.Beside(first, second):
            return f"append({operand(first)}, {operand(second)})"
        case recipes.Feedback(first, second, sign):
            return write_feedback(operand(first), operand(second), sign)
    raise TypeError(recipe)


def _is_identity(matrix: Array) -> bool:
    return np.array_equal(matrix, np.eye(len(matrix)))


def _matrix(texts: Array) -> str:
    return "[" + ", ".join(f"[{', '.join(row)}]" for row in texts) + "]"


def _numbers(matrix: Array, entries: tuple[recipes.Entry, ...] = ()) -> str:
    texts = np.array([[write_number(value + 0.0) for value in row] for row in matrix], dtype=object)
    for entry in entries:
        texts[entry.row, entry.column] = write(entry.number)
    return str(texts.item()) if texts.size == 1 else _matrix(texts)


def _state_equations(recipe: recipes.StateEquations, continuous: bool) -> str:
    def side(*parts: tuple[tuple[recipes.MatrixTerm, ...], str, int]) -> str:
        texts = [
            _term(term, signal, None if continuous else ahead)
            for terms, signal, ahead in parts
            for term in terms
            if term.entries or term.matrix.any()
        ]
        return " + ".join(texts).replace("+ -", "- ") or "0"

    output = f"y = {side((recipe.C, 'x', 0), (recipe.D, 'u', 0))}"
    if not len(recipe.A[0].matrix):
        return output
    return f"{side((recipe.A, 'x', 1))} = {side((recipe.B, 'u', 0))}, {output}"


def _term(term: recipes.MatrixTerm, signal: str, ahead: int | None) -> str:
    """Write a term on a signal at the time t, or at the step k + ahead."""
    words = []
    if term.entries or not _is_identity(term.matrix):
        words.append(_numbers(term.matrix, term.entries))
    orders = [write(order) for order in term.orders]
    if set(orders) != {"0"}:
        words.append(
            ("D^" if ahead is None else "Delta^") + (orders[0] if len(orders) == 1 else f"[{', '.join(orders)}]")
        )
    shift = (ahead or 0) - (0 if term.delay.name else term.delay.value)
    time = "t" if ahead is None else "k"
    time += f"{float(shift):+.12g}" if shift else ""
    time += f"-{term.delay.name}" if term.delay.name else ""
    text = " ".join([*words, f"{signal}({time})"])
    if term.sign > 0:
        return text
    return text.removeprefix("-") if text.startswith("-") else "-" + text


def write_ranges(ranges: Mapping[str, tuple[float, float]]) -> str:
    """Return ranges as in "K from 1 to 3, a from 1 to 1.2"."""
    return ", ".join(f"{name} from {least:.8g} to {most:.8g}" for name, (least, most) in ranges.items())


def write_values(values: Mapping[str, float]) -> str:
    """Return values as in "K = 3, a = 1.2"."""
    return ", ".join(f"{name} = {value:.8g}" for name, value in values.items())


def write_by_kind(texts: Mapping[str, str], kinds: Mapping[str, Kind], if_many: str) -> str:
    """List the ranges or the values of numbers that the user has not named, as in "order 1.2; coefficients 3, 4"."""
    groups = []
    for kind in ("order", "dead time", "coefficient"):
        own = [text for name, text in texts.items() if kinds[name] == kind]
        label = f"{kind}s" if len(own) > 1 else kind
        if kind == "coefficient" and len(own) > _LISTED:
            groups.append(f"{len(own)} {label} {if_many}")
        elif own:
            groups.append(f"{label} {', '.join(own)}")
    return "; ".join(groups)
