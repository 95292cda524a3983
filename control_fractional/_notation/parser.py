"""Read a transfer function in s from text. Nothing is evaluated, and arithmetic is exact.

sum     = [sign] product {sign product}
product = power {["*" | "/"] power}
power   = atom ["^" exponent]
atom    = number | name | "s" | "pi" | group | ("exp" | "sqrt" | "e" "^") group | "frac" group group
group   = "(" sum ")"
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from math import isfinite, pi
from typing import NamedTuple, NoReturn

from .expression import Number
from .ratio import Ratio, TooComplex, decimal

_LONGEST_TEXT = 5000
_DEEPEST = 40
_NUMBER = r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?P<scale>[eE][-+−–]?[0-9]+)?)"
_WORDS = ("exp", "sqrt", "pi")
# These have a meaning in a formula, so no parameter may be called so.
RESERVED = frozenset({*_WORDS, "s", "S", "e", "π", "frac"})
_DASH = "[-−–—─_]"
_BAR = re.compile(rf"\s*{_DASH}+\s*|(?P<before>.*?){_DASH}{{3,}}(?P<after>.*)")
_SPELLINGS = {"**": "^", "−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "S": "s", "π": "pi", "√": "sqrt"}
_SPELLINGS |= {f"\\{name}": name for name in ("exp", "sqrt", "pi", "frac")}
_SPELLINGS |= {"\\dfrac": "frac", "\\tfrac": "frac", "\\cdot": "*", "\\times": "*"}
# A name such as "G(s) =" before the formula, an ending after it, and the typesetting of LaTeX.
_DECORATION = re.compile(
    r"\A\s*\$*\s*[^\W\d][\w{}]*\s*(\(\s*[sS]\s*\))?\s*=|[;$][;$\s]*\Z|\A\s*\$+|\\(left|right|[,;! ])"
)
_SUPERSCRIPTS = {"²": 2, "³": 3}
_CLOSING = {"(": ")", "{": "}", "[": "]"}


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


def parse(name: str, text: str, continuous: bool = False, params: Mapping[str, Fraction] | None = None) -> Ratio:
    """Return the transfer function that `text` writes, or raise a ValueError that points at the fault."""
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"{name} has {len(text)} characters, above the limit of {_LONGEST_TEXT}")
    parser = _Parser(name, _blanked(_on_one_line(name, text)), continuous, params or {})
    value = parser.sum()
    if parser.next.kind != "end":
        parser.unexpected("an operator")
    return value


def _blanked(text: str) -> str:
    """Replace decoration by spaces, so that an error still points at the right place."""
    return _DECORATION.sub(lambda match: " " * len(match[0]), text)


def _on_one_line(name: str, text: str) -> str:
    """Rewrite a fraction that is printed over a line of dashes, with any factors beside that line."""
    lines = [line for line in _blanked(text).splitlines() if line.strip()]
    bars = [(index, bar) for index, line in enumerate(lines) if (bar := _BAR.fullmatch(line))]
    if not bars or len(lines) == 1:
        return text
    (index, bar), *others = bars
    if others or index != 1 or len(lines) != 3:
        raise ValueError(f"{name}: a fraction over a line of dashes needs one line above it and one below, and no more")
    return f"{bar['before'] or ''} (({lines[0].strip()})/({lines[2].strip()})) {bar['after'] or ''}".strip()


def _pattern(word: str) -> str:
    r"""Return a pattern for a word, also as LaTeX writes it: tau_1 may be \tau_{1}."""
    stem, _, index = word.partition("_")
    ending = rf"_(?:{re.escape(index)}|\{{{re.escape(index)}\}})" if "_" in word else ""
    return rf"(?:{re.escape(stem)}|\\{re.escape(stem)}(?![A-Za-z])){ending}"


def _signed(sign: int, value: Ratio) -> Ratio:
    """Apply a sign. One that stands before a plain number is part of that number, which may then change its sign."""
    if sign > 0:
        return value
    if isinstance(value.expression, Number) and value.expression.name is None:
        return Ratio.constant(-value.expression.value)
    return -value


class _Parser:
    def __init__(self, name: str, text: str, continuous: bool, params: Mapping[str, Fraction]) -> None:
        self._s = Ratio.variable(continuous)
        self._params = params
        self._name, self._text, self._position, self._depth = name, text, 0, 0
        # The longest word wins, so Ts is T times s unless Ts is a name itself.
        words = "|".join(_pattern(word) for word in sorted([*_WORDS, *params], key=len, reverse=True))
        matches = re.finditer(rf"{_NUMBER}|\*\*|{words}|\\[A-Za-z]+|\\?\S", text)
        self._tokens = [*map(self._token, matches), _Token("end", "", len(text))]

    def _token(self, match: re.Match[str]) -> _Token:
        text, place = match[0], match.start()
        if match["number"]:
            token = _Token("number", text, place)
            if match["scale"] and self._text.startswith(tuple(self._params), match.start("scale")):
                self._fail("this could be a power of ten or a parameter; write '*' or a plain decimal", token)
            return token
        if text not in _SPELLINGS and (name := re.sub(r"[\\{}]", "", text)) in self._params:
            return _Token("name", name, place)
        return _Token(_SPELLINGS.get(text, text), text, place)

    @property
    def next(self) -> _Token:
        return self._tokens[self._position]

    def _take(self, *kinds: str) -> _Token | None:
        if self.next.kind not in kinds:
            return None
        self._position += 1
        return self._tokens[self._position - 1]

    def _fail(self, problem: str, token: _Token) -> NoReturn:
        start = max(0, token.place - 60)
        excerpt = re.sub(r"\s", " ", self._text[start : token.place + 20])
        pointer = " " * (token.place - start) + "^"
        raise ValueError(f"{self._name}: {problem} at position {token.place + 1}\n    {excerpt}\n    {pointer}")

    def unexpected(self, wanted: str) -> NoReturn:
        found = "the end" if self.next.kind == "end" else repr(self.next.text)
        hint = ""
        if self.next.kind == ",":
            hint = " (write decimals with a point)"
        elif self.next.kind == self.next.text and self.next.text.isalpha() and self.next.text not in RESERVED:
            hint = " (a parameter needs its value in params)"
        self._fail(f"expected {wanted}, found {found}{hint}", self.next)

    def _compute(self, token: _Token, operation: Callable[..., Ratio], *operands: Ratio | Fraction) -> Ratio:
        try:
            return operation(*operands)
        except TooComplex as error:
            self._fail(str(error), token)

    def _sign(self) -> int:
        token = self._take("+", "-")
        return -1 if token and token.kind == "-" else 1

    def sum(self) -> Ratio:
        total = self._product(1)
        while self.next.kind in ("+", "-"):
            token, sign = self.next, self._sign()
            total = self._compute(token, Ratio.__add__, total, self._product(sign))
        return total

    def _product(self, sign: int) -> Ratio:
        value, divided = _signed(sign * self._sign(), self._power()), False
        while self.next.kind in ("*", "/", "name", "s", "exp", "e", "pi", "sqrt", "frac", *_CLOSING):
            token = self._take("*", "/")
            if token is None and divided:
                self._fail("this factor could be above or below the '/'; add parentheses", self.next)
            if token is None and "\n" in self._text[self._tokens[self._position - 1].place : self.next.place]:
                self._fail("a new line is not a product; write '*' or '/', or a line of dashes", self.next)
            divided, where = token is not None and token.kind == "/", token or self.next
            factor = _signed(self._sign() if token else 1, self._power())
            value = self._compute(where, Ratio.__truediv__ if divided else Ratio.__mul__, value, factor)
        return value

    def _power(self) -> Ratio:
        base = self._atom()
        if token := self._take(*_SUPERSCRIPTS):
            return self._compute(token, Ratio.__pow__, base, Fraction(_SUPERSCRIPTS[token.kind]))
        if token := self._take("^"):
            return self._compute(token, Ratio.__pow__, base, self._exponent())
        return base

    def _exponent(self) -> Ratio:
        sign, start = self._sign(), self.next
        if start.kind in _CLOSING:
            if (value := self._group()).as_constant() is None:
                self._fail("an exponent must be a number", start)
            return _signed(sign, value)
        value = self._atom() if start.kind == "name" else Ratio.constant(self._number("an exponent"))
        # s^1/2, s^1/n and s^2a may each mean one exponent. s^2/w^2 does not.
        divisor = self._tokens[self._position + 1].kind if self.next.kind == "/" else None
        if divisor == "number" or (divisor == "name" and start.text == "1"):
            self._fail("this '/' could belong to the exponent; add parentheses", self.next)
        if self.next.kind == "name" and not self._text[self.next.place - 1].isspace():
            self._fail("this name could belong to the exponent; add parentheses or '*'", self.next)
        return _signed(sign, value)

    def _atom(self) -> Ratio:
        if token := self._take("name"):
            return Ratio.constant(self._params[token.text], name=token.text)
        if self._take("s"):
            return self._s
        if self._take("pi"):
            return Ratio.constant(decimal(pi))
        if token := self._take("sqrt"):
            return self._compute(token, Ratio.__pow__, self._s if self._take("s") else self._group(), Fraction(1, 2))
        if token := self._take("frac"):
            return self._compute(token, Ratio.__truediv__, self._group(), self._group())
        if self.next.kind in _CLOSING:
            return self._group()
        if token := self._take("exp", "e"):
            if token.kind == "e" and not self._take("^"):
                self.unexpected("'^'")
            return self._compute(token, Ratio.exponential, self._group())
        return self._compute(self.next, Ratio.constant, self._number("a number, 's' or '('"))

    def _group(self) -> Ratio:
        opening = self._take(*_CLOSING) or self.unexpected("'('")
        self._depth += 1
        if self._depth > _DEEPEST:
            self._fail("parentheses are nested too deeply", opening)
        value = self.sum()
        self._depth -= 1
        if not self._take(_CLOSING[opening.kind]):
            self.unexpected(repr(_CLOSING[opening.kind]))
        return value

    def _number(self, wanted: str) -> Fraction:
        token = self._take("number") or self.unexpected(wanted)
        digits = re.sub("[−–]", "-", token.text)
        is_zero = not re.search("[1-9]", digits.lower().partition("e")[0])
        if not is_zero and not (isfinite(float(digits)) and float(digits) and len(digits) < 400):
            self._fail("this number is outside the range of floating point", token)
        return Fraction(0 if is_zero else digits)
