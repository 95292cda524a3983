"""Arithmetic on systems. Formulas in s stay formulas; anything else is a connection that keeps its parts' states."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Self

import control as ct
import numpy as np

from .._equations.arguments import Linear, Names, Sign
from .._equations.formulas import polynomial_ratio, ratio_of, realised, warn_of_hidden_integrator
from .._equations.named import FractionalSystem
from .._equations.recipe import Feedback, Parallel, Recipe, Scaled, Series, StateEquations, TransferFunctions
from .._notation.expression import MultipliedOut, Product, Sum, named_numbers
from .._notation.ratio import Ratio, TooComplex, decimal, evaluate
from .._support import checks
from .connection import Block, Index, timebase

_Formula = Callable[[Ratio, Ratio], Ratio]
_ARITHMETIC: dict[np.ufunc, str] = {np.add: "add", np.subtract: "sub", np.multiply: "mul", np.divide: "truediv"}


class Algebra(FractionalSystem):
    """The operators of `FractionalStateSpace`."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        """Serve `array * system` and its kin, `np.sqrt(s)`, and `np.exp(-2 * s)` for a dead time."""
        if method != "__call__" or options:
            return NotImplemented
        if ufunc is np.sqrt:
            return self**0.5
        if ufunc is np.exp:
            return self._exponential()
        if ufunc in (np.equal, np.not_equal):
            return (inputs[0] is inputs[1]) == (ufunc is np.equal)
        if ufunc not in _ARITHMETIC:
            return NotImplemented
        reflected = inputs[0] is not self
        return getattr(self, f"__{'r' * reflected}{_ARITHMETIC[ufunc]}__")(inputs[not reflected])

    def _exponential(self) -> Self:
        if self.dt != 0:
            raise ValueError("a discrete-time system has no exponential; write the dead time before sampling")
        try:
            return self._of_ratio(any_formula(self).exponential(), Block.of(self, 0))
        except TooComplex as error:
            raise ValueError(f"the system has no exponential: {error}") from None

    def _joined(
        self,
        other: Linear,
        join: Callable[[Block, Block], Block],
        formula: _Formula | None = None,
        names: Names | None = None,
    ) -> Self:
        dt = timebase(self, other)
        block = join(Block.of(self, dt), Block.of(other, dt))
        if formula and dt == 0 and (mine := _formula(self)) and (theirs := _formula(other)):
            with suppress(TooComplex):
                return self._of_ratio(formula(mine, theirs), block, names)
        return self._of(block.equations, dt, block.names | (names or {}), recipe=block.recipe)

    def _of_ratio(self, ratio: Ratio, block: Block, names: Names | None = None) -> Self:
        signals = {"inputs": block.inputs, "outputs": block.outputs}
        return self._of(realised(ratio), 0, signals | (names or {}), ratio.reduced())

    def __add__(self, other: Linear) -> Self:
        return self._joined(other, Block.plus, Ratio.__add__)

    def __radd__(self, other: Linear) -> Self:
        return self._joined(other, lambda mine, theirs: theirs.plus(mine), lambda a, b: b + a)

    def __sub__(self, other: Linear) -> Self:
        return self._joined(other, lambda mine, theirs: mine.plus(theirs.negated()), lambda a, b: a + -b)

    def __rsub__(self, other: Linear) -> Self:
        return self._joined(other, lambda mine, theirs: theirs.plus(mine.negated()), lambda a, b: b + -a)

    def __mul__(self, other: Linear) -> Self:
        return self._joined(other, lambda mine, theirs: theirs.then(mine), _product)

    def __rmul__(self, other: Linear) -> Self:
        return self._joined(other, Block.then, lambda a, b: _product(b, a))

    def __neg__(self) -> Self:
        return self.__rmul__(-1)

    def __truediv__(self, other: Linear) -> Self:
        if isinstance(other, ct.LTI):
            return self._divided(self, other) if self.issiso() else self * self._divided(1, other)
        if not (divisor := checks.number("the divisor of a system", other)):
            raise ZeroDivisionError("the divisor of a system must not be zero")
        return self._divided(self, divisor) if _formula(self) else self * (1 / divisor)

    def __rtruediv__(self, other: Linear) -> Self:
        return self._divided(other, self)

    def _divided(self, above: Linear, below: Linear) -> Self:
        other = below if above is self else above
        if timebase(self, other) != 0:
            raise TypeError("a discrete-time system can be divided only by a number; for a loop use feedback")
        try:
            dividend, divisor = any_formula(above), any_formula(below)
            ratio = dividend / divisor
        except TooComplex as error:
            raise ValueError(f"these systems cannot be divided: {error}; for a loop use feedback") from None
        if divisor.hides_integrator and not isinstance(divisor.written, Product):
            # This is a loop that is closed by hand, as in 1/(1 + G*C).
            warn_of_hidden_integrator(divisor)
            ratio = replace(ratio, hides_integrator=False)
        elif len(dividend.denominator) > 1 and _has_factor_s(dividend) and _has_factor_s(divisor):
            # In G * (s + 1) / s the divisor may be a controller's integrator, which meets a zero of G.
            ratio = replace(ratio, hides_integrator=True)
        return self._of_ratio(ratio, Block.of(above, 0))

    def __pow__(self, exponent: float) -> Self:
        power = decimal(checks.number("the exponent of a system", exponent))
        if power.denominator == 1 and 0 < power <= checks.MAX_ORDER and not _formula(self):
            return self if power == 1 else self * self ** int(power - 1)
        if self.dt != 0:
            raise ValueError(f"the exponent of a discrete-time system must be a positive integer, got {exponent}")
        try:
            return self._of_ratio(replace(any_formula(self) ** power, continuous=True), Block.of(self, 0))
        except TooComplex as error:
            raise ValueError(f"the system cannot be raised to the power {exponent}: {error}") from None

    def __getitem__(self, key: tuple[Index, Index]) -> Self:
        block = Block.of(self, self.dt).part(key)
        return self._of(block.equations, self.dt, block.names | {"name": f"{self.name}$indexed"}, recipe=block.recipe)

    def append(self, other: Linear) -> Self:
        """Return this system and another side by side, unconnected.

        Examples
        --------
        >>> ct.append(cf.fss(-0.2, 1, alpha=0.5), 2).shape
        (2, 2)
        """
        return self._joined(other, Block.beside)

    def _looped(self, other: Linear, sign: Sign, names: Names, returning: bool) -> Self:
        """Close a loop in which this system is the forward path, or else the `returning` one."""
        signed, named = checks.feedback_sign(sign), names.keys() & {"states", "disturbances"}

        def of_blocks(mine: Block, theirs: Block) -> Block:
            warn_of_hidden_integrator(mine.equations, theirs.equations)
            return theirs.feedback(mine, signed) if returning else mine.feedback(theirs, signed)

        def of_formulas(mine: Ratio, theirs: Ratio) -> Ratio:
            return _loop(theirs, mine, signed) if returning else _loop(mine, theirs, signed)

        return self._joined(other, of_blocks, None if named else of_formulas, names)


def _formula(value: object) -> Ratio | None:
    """Return a number, a continuous SISO `TransferFunction`, or a formula whose state has no name of the user's."""
    if isinstance(value, FractionalSystem):
        plain = {*value.state_labels, *value.disturbance_labels} <= {"x[0]", "w[0]"}
        return value._ratio if plain else None
    if isinstance(value, ct.TransferFunction) and value.issiso():
        return polynomial_ratio(
            *(checks.real_array("the other operand", part[0][0]) for part in (value.num, value.den))
        )
    if isinstance(value, ct.InputOutputSystem) or (array := checks.real_array("the other operand", value)).size != 1:
        return None
    return Ratio.constant(decimal(array.item()), continuous=True)


def any_formula(value: object) -> Ratio:
    """Return the transfer function of a number or of any continuous SISO system."""
    if (block := Block.of(value, 0)).shape != (1, 1):
        raise TooComplex("each must have one input and one output")
    if written := _formula(value) or getattr(value, "_ratio", None):
        return written
    if (ratio := _joined_formulas(block.recipe)) is None:
        ratio = ratio_of(block.equations)
        ratio = ratio.written_as(MultipliedOut(named_numbers(block.recipe), ratio.numerator, ratio.denominator))
    if ratio.hides_integrator:
        checks.warn(
            "a connection becomes one formula here, in which a zero at s = 0 has cancelled an integrator. The result "
            "lacks that pole, so it may be called stable where the connection is marginal. To keep the pole, use "
            "feedback, ct.append, or a product with 1/divisor"
        )
    return replace(ratio, hides_integrator=False)


def _joined_formulas(recipe: Recipe) -> Ratio | None:
    """Return a connection of formulas and gains as one formula, which is exact and keeps their names."""
    match recipe:
        case TransferFunctions((entry,), _):
            return evaluate(entry).reduced()
        case StateEquations(A=(A,), D=(D,)) if not A.matrix.size and D.matrix.size == 1 and D.is_static:
            return Ratio.constant(decimal(D.values.item()), continuous=True)
        case Scaled(part, outputs, inputs) if outputs.size == inputs.size == 1:
            inner = _joined_formulas(part)
            return -inner if inner and outputs.item() * inputs.item() < 0 else inner
        case Series() | Parallel() | Feedback():
            first, second = _joined_formulas(recipe.first), _joined_formulas(recipe.second)
            if first is None or second is None:
                return None
            if isinstance(recipe, Parallel):
                return first + second
            joined = first.feedback(second, recipe.sign) if isinstance(recipe, Feedback) else second * first
            cancels = first.order_at_zero() * second.order_at_zero() < 0
            return replace(joined, hides_integrator=cancels or first.hides_integrator or second.hides_integrator)
    return None


def _product(first: Ratio, second: Ratio) -> Ratio:
    """Multiply, unless a zero at s = 0 would hide an integrator of the other part, which a loop must keep.

    A factor that is written as a plain power of s is taken as algebra. It cancels, and a loop warns of that.
    """
    integrating, differentiating = sorted([first, second], key=Ratio.order_at_zero)
    if not integrating.order_at_zero() < 0 < differentiating.order_at_zero():
        return first * second
    if not _is_plain_power(differentiating):
        raise TooComplex
    return replace(first * second, hides_integrator=True)


def _has_factor_s(ratio: Ratio) -> bool:
    """Tell whether a power of s is a factor of the whole formula."""
    return min((order for order, _ in ratio.reduced().numerator), default=0) > 0


def _is_plain_power(ratio: Ratio) -> bool:
    return ratio.single_term() is not None and not ratio.written.has(Sum)


def _loop(forward: Ratio, back: Ratio, sign: int) -> Ratio:
    """Close a loop, unless a zero at s = 0 would hide an integrator in the return path."""
    if back.order_at_zero() < 0 < forward.order_at_zero():
        raise TooComplex
    return forward.feedback(back, sign)
