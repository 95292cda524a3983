"""Write an expression tree as text that the parser reads, with names in place of the parameters."""

import re
from fractions import Fraction
from itertools import pairwise

from .expression import (
    ClosedLoop,
    Exponential,
    Expression,
    MultipliedOut,
    Negative,
    Number,
    Power,
    Product,
    Quotient,
    Sum,
    Variable,
)
from .ratio import Ratio

_DIGITS = 12  # as many as `print` shows of a system
_LITERAL = re.compile(r"-?[0-9.]+")
_ATOM = re.compile(r"[0-9.]+|[^\W\d]\w*")  # a plain number or a name


def write_number(value: Fraction | float) -> str:
    """Write a number to the digits that matter."""
    return f"{float(value):.{_DIGITS}g}"


def write(expression: Expression) -> str:
    """Return the text of a formula. Factors of 1 and terms of 0 are left out, unless they are parameters."""
    match expression:
        case Number(value, name):
            return name or write_number(value)
        case Variable():
            return "s"
        case Negative(operand):
            return _product(["-1", write(operand)])
        case Sum(terms):
            texts = [text for text in map(write, terms) if text != "0"]
            return " + ".join(texts).replace("+ -", "- ") or "0"
        case Product(factors):
            return _product([write(factor) for factor in factors])
        case Quotient(numerator, denominator):
            return _quotient(write(numerator), write(denominator))
        case Power(base, exponent):
            return _power(write(base), write(exponent))
        case Exponential(argument):
            text = write(argument)
            return "1" if text == "0" else f"exp({text})"
        case ClosedLoop(forward, back, sign):
            return write_feedback(write(forward), write(back), sign)
        case MultipliedOut(_, above, below):
            return str(Ratio(above, below))
    raise TypeError(expression)


def write_feedback(forward: str, back: str, sign: int) -> str:
    """Write a loop as the call that closes it."""
    return f"feedback({forward}, {back}, sign=+1)" if sign > 0 else f"feedback({forward}, {back})"


def _outside_brackets(text: str) -> str:
    """Return the text without anything that stands in brackets."""
    while (shorter := re.sub(r"\([^()]*\)", "", text)) != text:
        text = shorter
    return text


def _as_factor(text: str) -> str:
    is_sum = re.search(" [-+] ", _outside_brackets(text))
    return f"({text})" if is_sum else text


def _product(factors: list[str]) -> str:
    if "0" in factors:
        return "0"
    if len(shown := [factor for factor in factors if factor != "1"]) == 1:
        return shown[0]
    factors = [_as_factor(factor) for factor in factors]
    minus_signs = sum(factor.startswith("-") for factor in factors)
    factors = [factor.removeprefix("-") for factor in factors if factor not in ("1", "-1")] or ["1"]
    text = factors[0]
    for before, factor in pairwise(factors):
        if factor[0].isdigit() or "/" in _outside_brackets(text):
            text += " * " + factor
        elif _LITERAL.fullmatch(before) and re.match(r"s\b|\(", factor):
            text += factor
        else:
            text += " " + factor
    return "-" + text if minus_signs % 2 else text


def _quotient(numerator: str, denominator: str) -> str:
    if denominator == "1":
        return numerator
    # The parser refuses s^1/2, which could be a root.
    ends_in_power = re.search(r"\^[\w.]+$", numerator) and _ATOM.fullmatch(denominator)
    above = f"({numerator})" if ends_in_power else _as_factor(numerator)
    is_single = _ATOM.fullmatch(denominator) or re.fullmatch(r"(\w+|\([^()]*\))\^[\w.]+", denominator)
    return f"{above}/{denominator}" if is_single else f"{above}/({denominator})"


def _power(base: str, exponent: str) -> str:
    if exponent in ("0", "1"):
        return base if exponent == "1" else "1"
    return "^".join(part if _ATOM.fullmatch(part) else f"({part})" for part in (base, exponent))
