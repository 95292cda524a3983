"""Read a transfer function in s from text. Nothing is evaluated, and arithmetic is exact.

sum     = [sign] product {sign product}
product = power {["*" | "/"] power}
power   = atom ["^" exponent]
atom    = number | "s" | "pi" | group | ("exp" | "sqrt" | "e" "^") group | "frac" group group
group   = "(" sum ")"
"""

from __future__ import annotations

import re
from collections.abc import Callable
from fractions import Fraction
from math import isfinite, pi
from typing import NamedTuple, NoReturn

from .ratio import Ratio, TooComplex, decimal

_LONGEST_TEXT = 5000
_DEEPEST = 40
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)|\*\*|exp|sqrt|pi|\\[A-Za-z]+|\\?\S"
)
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


def parse(name: str, text: str, continuous: bool = False) -> Ratio:
    """Return the transfer function that `text` writes, or raise a ValueError that points at the fault."""
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"{name} has {len(text)} characters, above the limit of {_LONGEST_TEXT}")
    parser = _Parser(name, _blanked(_on_one_line(name, text)), continuous)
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


class _Parser:
    def __init__(self, name: str, text: str, continuous: bool) -> None:
        self._s = Ratio.of([(Fraction(1), Fraction(1))], continuous)
        self._name, self._text, self._position, self._depth = name, text, 0, 0
        self._tokens = [
            _Token(match.lastgroup or _SPELLINGS.get(match[0], match[0]), match[0], match.start())
            for match in _TOKEN.finditer(text)
        ] + [_Token("end", "", len(text))]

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
        hint = " (write decimals with a point)" if self.next.kind == "," else ""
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
        total = self._product()
        while self.next.kind in ("+", "-"):
            token, sign = self.next, self._sign()
            total = self._compute(token, Ratio.__add__, total, Ratio.constant(sign) * self._product())
        return total

    def _product(self) -> Ratio:
        value, divided = Ratio.constant(self._sign()) * self._power(), False
        while self.next.kind in ("*", "/", "s", "exp", "e", "pi", "sqrt", "frac", *_CLOSING):
            token = self._take("*", "/")
            if token is None and divided:
                self._fail("this factor could be above or below the '/'; add parentheses", self.next)
            if token is None and "\n" in self._text[self._tokens[self._position - 1].place : self.next.place]:
                self._fail("a new line is not a product; write '*' or '/', or a line of dashes", self.next)
            divided, where = token is not None and token.kind == "/", token or self.next
            factor = Ratio.constant(self._sign() if token else 1) * self._power()
            value = self._compute(where, Ratio.__truediv__ if divided else Ratio.__mul__, value, factor)
        return value

    def _power(self) -> Ratio:
        base = self._atom()
        if token := self._take(*_SUPERSCRIPTS):
            return self._compute(token, Ratio.__pow__, base, Fraction(_SUPERSCRIPTS[token.kind]))
        if token := self._take("^"):
            return self._compute(token, Ratio.__pow__, base, self._exponent())
        return base

    def _exponent(self) -> Fraction:
        sign, start = self._sign(), self.next
        if start.kind in _CLOSING:
            if (value := self._group().as_constant()) is None:
                self._fail("an exponent must be a number", start)
            return sign * value
        value = self._number("an exponent")
        if self.next.kind == "/" and self._tokens[self._position + 1].kind == "number":
            self._fail("this '/' could belong to the exponent; add parentheses", self.next)
        return sign * value

    def _atom(self) -> Ratio:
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
