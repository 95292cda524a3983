"""Multiply a formula out in terms of the uncertain numbers of a box."""

from fractions import Fraction
from functools import reduce

from .._notation import expression as tree
from .._notation.printing import write
from .._notation.ratio import TooComplex, decimal
from .._support import checks
from .._support.arrays import EPS, Array
from .box import ONE, Box, Form, Powers, combined, constant_of, fixed, product_of, value_of
from .polynomials import UNIT, Polynomial, Rational, monomial, times

_WIDENING = 16 * EPS  # covers the rounding in the range of a derived number


class Expansion:
    """Turns expressions into ratios of polynomials. It adds to the box any numbers that have to be derived."""

    def __init__(self, box: Box) -> None:
        self.box = box
        self._derived: list[tuple[Rational, int]] = []

    def __call__(self, expression: tree.Expression) -> Rational:
        """Return the ratio that an expression stands for."""
        match expression:
            case tree.Number(value, name):
                if name in self.box.names:
                    return Rational(monomial(powers=((self.box.names.index(name), ONE),)))
                return Rational(monomial(value))
            case tree.Variable():
                return Rational(monomial(order=ONE))
            case tree.Negative(operand):
                return -self(operand)
            case tree.Sum(terms):
                return reduce(Rational.__add__, map(self, terms), Rational({}))
            case tree.Product(factors):
                parts = [self(factor) for factor in factors]
                self._warn_of_hidden_integrator(parts)
                return reduce(Rational.__mul__, parts, Rational(UNIT))
            case tree.Quotient(numerator, denominator):
                return self._divided(self(numerator), self(denominator), denominator)
            case tree.Power():
                return self._power(expression)
            case tree.Exponential():
                return self._dead_time(expression)
            case tree.ClosedLoop(forward, back, sign):
                ahead, behind = self(forward), self(back)
                through = Rational(times(ahead.numerator, behind.denominator))
                return self._divided(through, Rational(ahead.loop_denominator(behind, sign)), expression)
            case tree.MultipliedOut(_, above, below):
                return Rational(_known(above)) / Rational(_known(below))
        raise TypeError(expression)

    def form(self, expression: tree.Expression) -> Form:
        """Return an order or a dead time as a linear function of the uncertain numbers."""
        return self._linear(self(expression), expression)

    def as_one_number(self, number: Polynomial) -> Polynomial:
        """Return a sum that does not depend on s as a single derived number."""
        return monomial(powers=((self._derive(Rational(number), tree.Sum(())), ONE),))

    def _warn_of_hidden_integrator(self, factors: list[Rational]) -> None:
        """Warn if a zero at s = 0 meets an integrator for some members only, since the formula cancels the two."""
        orders = [(self._order_at_zero(factor), factor) for factor in factors if factor.numerator]
        zeros = [order for order, factor in orders if factor.divisors and self.box.range_of(order)[1] > 0]
        poles = [order for order, _ in orders if self.box.range_of(order)[0] < 0]
        if any(zero != pole and None in (constant_of(zero), constant_of(pole)) for zero in zeros for pole in poles):
            checks.warn(
                "for some models in these ranges a zero at s = 0 has cancelled an integrator in a product. If the "
                "factors are separate blocks, those models are marginal: pass the plant and the controller apart"
            )

    def _order_at_zero(self, ratio: Rational) -> Form:
        point = self.box.inside()
        above, below = (
            min((order for _, order, _ in part), key=lambda form: value_of(form, point))
            for part in (ratio.numerator, ratio.denominator)
        )
        return combined(above, below, -1)

    def _divided(self, numerator: Rational, divisor: Rational, written: tree.Expression) -> Rational:
        terms = list(divisor.numerator)
        if not terms or (len(terms) == 1 and not self.box.keeps_clear_of_zero(terms[0][0])):
            raise TooComplex(f"it divides by {write(written)}, which may be 0")
        return numerator / divisor

    def _power(self, power: tree.Power) -> Rational:
        base, exponent = self(power.base), self.form(power.exponent)
        whole = constant_of(exponent)
        if whole is not None and whole.denominator == 1:
            result = Rational(UNIT)
            for _ in range(abs(whole.numerator)):
                result = result * base if whole > 0 else self._divided(result, base, power.base)
            return result
        single = _single_term(base)
        if single is None or single[2]:
            raise TooComplex(f"in {write(power)}, only s or a positive multiple of it can have a power that varies")
        coefficient, order, _ = single
        factor, powers = self._positive(coefficient, power)
        if whole is not None:
            factor = decimal(float(factor) ** float(whole))
        elif factor != 1:
            factor, powers = Fraction(1), (*powers, (self._derive(Rational(monomial(factor)), power), ONE))
        raised = tuple(sorted((index, self._times(own, exponent, power)) for index, own in powers))
        return Rational(monomial(factor, raised, self._times(order, exponent, power)))

    def _positive(self, number: Rational, power: tree.Power) -> tuple[Fraction, Powers]:
        """Return a number that does not depend on s as a product of positive ones, which any power can be taken of."""
        if len(number.numerator) == 1 and not number.divisors:
            (((powers, _, _), factor),) = number.numerator.items()
            if factor > 0 and all(self.box.values[index][0] > 0 for index, _ in powers):
                return factor, powers
        index = self._derive(number, power)
        if not self.box.values[index][0] > 0:
            raise TooComplex(f"in {write(power)}, the base must be positive, and may not be")
        return Fraction(1), ((index, ONE),)

    def _dead_time(self, exponential: tree.Exponential) -> Rational:
        argument = self(exponential.argument)
        if not argument.numerator:
            return Rational(UNIT)
        single = _single_term(argument)
        if single is None or single[1:] != (ONE, ()):
            raise TooComplex(f"{write(exponential)} is not a dead time for every value")
        return Rational(monomial(delay=self._linear(-single[0], exponential)))

    def _linear(self, number: Rational, written: tree.Expression) -> Form:
        """Return a number that does not depend on s as a form. If it is not linear, it is derived."""
        if any(order or delay for part in (number.numerator, *number.divisors) for _, order, delay in part):
            raise TooComplex(f"the exponent {write(written)} is not a number for every value")
        products = [powers for powers, _, _ in number.numerator]
        if number.divisors or any(len(powers) > 1 or powers[0][1] != ONE for powers in products if powers):
            return ((self._derive(number, written), Fraction(1)),)
        return tuple(sorted((powers[0][0] if powers else -1, c) for (powers, _, _), c in number.numerator.items()))

    def _times(self, first: Form, second: Form, written: tree.Expression) -> Form:
        return self._linear(Rational(times(_as_polynomial(first), _as_polynomial(second))), written)

    def _derive(self, number: Rational, written: tree.Expression) -> int:
        """Return the index of a derived number. Its range comes from interval arithmetic."""
        for known, index in self._derived:
            if known == number:
                return index
        above, below = number.numerator, number.denominator
        divisors = self._range(below)
        if divisors[0] <= 0 <= divisors[1]:
            raise TooComplex(f"{write(written)} divides by a sum which may be 0")
        quotients = [value / divisor for value in self._range(above) for divisor in divisors]
        least, most = min(quotients), max(quotients)

        def formula(point: Array) -> float:
            return float(_value(above, point) / _value(below, point))

        index = self.box.derive(formula, least - _WIDENING * abs(least), most + _WIDENING * abs(most))
        self._derived.append((number, index))
        return index

    def _range(self, number: Polynomial) -> tuple[float, float]:
        least = most = 0.0
        for (powers, _, _), factor in number.items():
            ends = [float(factor) * end for end in self.box.range_of_product(powers)]
            least += min(ends)
            most += max(ends)
        return least, most


def _value(number: Polynomial, point: Array) -> Fraction:
    return sum((factor * product_of(powers, point) for (powers, _, _), factor in number.items()), Fraction(0))


def _known(terms: tree.Terms) -> Polynomial:
    return {((), fixed(order), fixed(delay)): coefficient for (order, delay), coefficient in terms.items()}


def _as_polynomial(form: Form) -> Polynomial:
    return {(((index, ONE),) if index >= 0 else (), (), ()): weight for index, weight in form}


def _single_term(ratio: Rational) -> tuple[Rational, Form, Form] | None:
    """Return (coefficient, order, delay) if a ratio is coefficient · s^order · exp(−delay s) for all members."""
    order: Form = ()
    delay: Form = ()
    coefficients: list[Polynomial] = []
    for side, part in [(1, ratio.numerator), *((-1, divisor) for divisor in ratio.divisors)]:
        kinds = {key[1:] for key in part}
        if len(kinds) != 1:
            return None
        ((own_order, own_delay),) = kinds
        order, delay = combined(order, own_order, side), combined(delay, own_delay, side)
        coefficients.append({(powers, (), ()): factor for (powers, _, _), factor in part.items()})
    return Rational(coefficients[0], tuple(coefficients[1:])), order, delay
