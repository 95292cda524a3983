import re

import numpy as np
import pytest

import control_fractional as cf
from control_fractional._notation.parser import parse


def value_of(text, s):
    ratio = parse("text", text)
    above, below = (
        sum(float(c) * s ** float(a) * np.exp(-float(delay) * s) for (a, delay), c in part.items())
        for part in (ratio.numerator, ratio.denominator)
    )
    return above / below


@pytest.mark.parametrize(
    "text",
    [
        "0.8s^2.2+0.5s^{0.9}-1",
        "0.8*s**2.2 + 0.5 * s ** 0.9 - 1",
        " 8e-1 s^(2.2)\t+ .5·S^(9/10) − 1.\n",
        "−1 + 5E−1s^0.9 + 0.8×s² s^0.2",
        "(0.8s^1.3 + 0.5)s^0.9 + -1",
        "s(0.8s^1.2 + 0.5s^-0.1) – 1e0",
        "(1.6s^2.2 + s^0.9 - 2)/2",
    ],
)
def test_spellings_give_exactly_the_same_terms(text):
    def terms(plant):
        return [(matrix.item(), order) for matrix, order, _ in plant.A]

    got, expected = cf.from_tf(1, text, dt=1), cf.from_tf(1, [(0.8, 2.2), (0.5, 0.9), (-1, 0)], dt=1)
    scale = got.B[0][0].item()
    assert [(c / scale, a) for c, a in terms(got)] == terms(expected) == [(0.8, 2.2), (0.5, 0.9), (-1, 0)]


def test_nothing_is_rounded():
    ((matrix, order, _), _) = cf.from_tf(1, "0.1234567890123456s^1.2345678901234567 + 1", dt=1).A
    assert (matrix.item(), order) == (0.1234567890123456, 1.2345678901234567)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("-s^2", lambda s: -(s**2)),
        ("1/s^0.5 + 1", lambda s: s**-0.5 + 1),
        ("2/3/(s+1)^2", lambda s: 2 / (s + 1) ** 2 / 3),
        ("3 e^{-2s} (s+1)", lambda s: 3 * np.exp(-2 * s) * (s + 1)),
        ("2exp(-0.5*s)/[s+1]", lambda s: 2 * np.exp(-0.5 * s) / (s + 1)),
        ("2*10^-3 s", lambda s: 0.002 * s),
    ],
)
def test_precedence(text, function):
    assert value_of(text, 1.7) == pytest.approx(function(1.7))


@pytest.mark.parametrize(
    ("text", "position", "problem"),
    [
        ("", 1, "expected a number"),
        ("s^ + ", 6, "expected an exponent"),
        ("0,5s + 1", 2, "decimals with a point"),
        ("2 3", 3, "expected an operator"),
        ("s2", 2, "expected an operator"),
        ("1.2.3", 4, "expected an operator"),
        ("s^{0.5)", 7, "expected '}'"),
        ("z + 1", 1, "found 'z'"),
        ("1/2s", 4, "above or below"),
        ("s^1/2", 4, "could belong to the exponent"),
        ("s^2^3", 4, "expected an operator"),
        ("(s+1)^0.5", 6, "only s or a positive multiple"),
        ("s^(s)", 3, "must be a number"),
        ("1/(s-s)", 2, "division by zero"),
        ("exp(2s)", 1, "only a dead time"),
        ("1 + exp(-s)", 3, "different dead times"),
        ("1e999999999", 1, "outside the range"),
        ("s^1e9", 2, "above the limit"),
        ("(9^400)^400", 8, "outside the range"),
        ("(" * 100, 41, "too deeply"),
        ("__import__('os')", 1, "found '_'"),
    ],
)
def test_an_error_points_at_the_place(text, position, problem):
    with pytest.raises(ValueError, match=f"den: .*{re.escape(problem)}.* at position {position}\n") as caught:
        cf.from_tf("1", text, dt=0.1)
    assert str(caught.value).splitlines()[-1].index("^") == 4 + position - 1


def random_expression(rng, depth):
    """Return text, and its value at s = 1.3."""
    if depth == 0 or rng.random() < 0.2:
        c, a = round(rng.uniform(0.1, 9), 2), round(rng.uniform(0, 2), 2)
        return rng.choice(["{}s^{}", "{}*s**{}", "{} s^({})", "{}s^{{{}}}"]).format(c, a), c * 1.3**a
    (first, x), (second, y) = random_expression(rng, depth - 1), random_expression(rng, depth - 1)
    forms = [(f"{first} + {second}", x + y), (f"{first} − ({second})", x - y), (f"({first})({second})", x * y)]
    return [*forms, (f"({first})/({second})", x / y)][rng.integers(4)]


def test_fuzz_valid_text_has_its_value(rng):
    for _ in range(300):
        text, value = random_expression(rng, 3)
        assert value_of(text, 1.3) == pytest.approx(value, rel=1e-7)


def test_fuzz_any_text_gives_a_system_or_a_value_error(rng):
    pieces = [*"0123456789ssss..++--**//^^(){} e,−²é\0", "exp(", "1e308", "1e-320", "**", "s^", "e^"]
    outcomes = set()
    for attempt in range(4000):
        text = list(random_expression(rng, 2)[0]) if attempt % 2 else list(rng.choice(pieces, rng.integers(1, 9)))
        text[rng.integers(len(text))] = rng.choice(pieces)
        try:
            outcomes.add(type(cf.from_tf("".join(text), dt=0.1)))
        except ValueError as error:
            assert re.match("num|an order|dt|delay", str(error))
            outcomes.add(ValueError)
    assert outcomes == {cf.FractionalStateSpace, ValueError}


@pytest.mark.parametrize(
    ("pasted", "meant"),
    [
        ("1\n-\ns", "1/s"),
        ("\n  s^0.5 + 2\r\n ----------- \r\n  s^1.5 - 1\n", "(s^0.5 + 2)/(s^1.5 - 1)"),
        ("               1\nexp(-2*s) * -------\n             s + 1", "exp(-2s)/(s + 1)"),
        ("   3\n ─────── exp(-2s)\n s + 1", "3exp(-2s)/(s + 1)"),
        ("1/(s^2\n + s\n - 1)", "1/(s^2 + s - 1)"),
    ],
)
def test_a_fraction_over_a_line_of_dashes(pasted, meant):
    assert cf.from_tf(pasted, dt=0.1)(1.1j) == cf.from_tf(meant, dt=0.1)(1.1j)


@pytest.mark.parametrize("pasted", ["1\ns + 1", "1\n---\ns\n---\n2", "---\ns + 1", "s +\n1\n-\ns"])
def test_other_text_on_several_lines_is_refused(pasted):
    with pytest.raises(ValueError, match="line of dashes"):
        cf.from_tf(pasted, dt=0.1)
