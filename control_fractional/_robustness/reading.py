"""Read the family of models that `robust_stability` is asked about: by named ranges, or between two models."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._equations.named import FractionalSystem
from .._equations.recipe import MatrixTerm, Recipe, StateEquations, TransferFunctions
from .._equations.transfer import amplification, on_circle, transfer
from .._notation.expression import MultipliedOut, Sealed, named_numbers
from .._notation.ratio import TooComplex
from .._support import checks
from .._support.arrays import TINY, Array
from .._support.named_values import read_named
from .family import Family, before_sampling
from .pairing.parameters import Different, NotWritten
from .pairing.systems import Pairing

USE_RANGES = "write the model once with from_tf(text, params=...), and pass ranges"
# Frequencies at which two routes to one model are compared. They lie off the boundary, and so off any marginal pole.
_PROBES = np.geomspace(1e-4, 3, 7) * (1 - 0.1j)
_SAME = 1e-6  # two routes to one model agree far better than this, unless the equations amplify rounding a billionfold
_ILL_CONDITIONED = 1e7


def named_family(model: FractionalSystem, ranges: object) -> Family:
    """Return the models whose named parameters lie in `ranges`."""
    if not isinstance(ranges, Mapping):
        raise TypeError(f"ranges must be a dict of (least, most) by name, got {checks.describe(ranges)}")
    template = before_sampling(model)._recipe
    names = list(dict(named_numbers(template))) if template else []
    if template is None or not names:
        raise ValueError("ranges needs a model with named parameters, as from_tf(text, params=...) gives; it has none")
    if not ranges:
        raise ValueError(f"ranges is empty; the parameters are {names}")
    ends = {name: _read_range(name, given) for name, given in read_named("ranges", ranges, names).items()}
    sealed = {name for node in template.walk() if isinstance(node, Sealed) for name, _ in node.params}
    if lost := sorted(sealed & ends.keys()):
        raise ValueError(
            f"ranges cannot vary {lost}, which went into a part that was sampled or multiplied out before the "
            "model was put together; pass the continuous plant, and any digital controller apart"
        )
    for name in ends:
        values = [float(value) for own, value in named_numbers(template) if own == name]
        if len(values) > 1:
            raise ValueError(
                f"ranges names {name!r}, but the parts of the model give it the values {values}; "
                "a name has one value throughout, so rename it in one of them"
            )
    return _checked_family(template, ends, model, "the model cannot be judged over these ranges")


def _read_range(name: str, given: object) -> tuple[float, float]:
    label = f"ranges[{name!r}]"
    if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str) or np.shape(given) != (2,):
        raise ValueError(f"{label} must be a pair (least, most), got {checks.describe(given)}")
    least, most = sorted(checks.real_array(label, given).tolist())
    return least, most


def paired_families(low: FractionalSystem, high: FractionalSystem) -> Iterator[Family]:
    """Yield the models between two. If their terms can pair up in two ways, yield a second family for the other."""
    try:
        _require_comparable(low, high)
        mine, theirs = _recipe("low", before_sampling(low)), _recipe("high", before_sampling(high))
        as_written = Pairing(mine, theirs, by_rank=False)
        yield _paired_family(as_written, low, high)
        if as_written.parameters.is_ambiguous:
            with suppress(Different):
                by_rank = Pairing(mine, theirs, by_rank=True)
                # If the numbers are further apart by rank, the terms stand in their places and only their orders cross.
                if by_rank.parameters.total_width <= as_written.parameters.total_width:
                    yield _paired_family(by_rank, low, high)
    except Different as difference:
        raise ValueError(
            f"low and high must be the same model with other numbers, but {difference}. To be sure of what varies, "
            + USE_RANGES
        ) from None
    except NotWritten as parts:
        raise ValueError(
            f"low and high were built from {parts}, whose numbers are not those of the model. Pass the continuous "
            f"plants, and any digital controller apart; or {USE_RANGES}"
        ) from None


def _paired_family(pairing: Pairing, low: FractionalSystem, high: FractionalSystem) -> Family:
    found = pairing.parameters.found
    ranges = {name: (parameter.least, parameter.most) for name, parameter in found.items()}
    family = _checked_family(pairing.template, ranges, low, "the models between low and high cannot be judged")
    at_low, at_high = np.reshape([(parameter.low, parameter.high) for parameter in found.values()], (-1, 2)).T
    for parameters, model in ((at_low, low), (at_high, high)):
        if not _holds(family, parameters, before_sampling(model)):
            raise Different("their numbers do not pair up")
    kinds = {name: parameter.kind for name, parameter in found.items()}
    return replace(family, given=((at_low, low), (at_high, high)), kinds=kinds)


def _require_comparable(low: FractionalSystem, high: FractionalSystem) -> None:
    for name in ("dt", "ninputs", "noutputs"):
        if (mine := getattr(low, name)) != (theirs := getattr(high, name)):
            raise Different(f"low has {name} = {mine} and high has {name} = {theirs}")
    methods = [system._origin and system._origin[1] for system in (low, high)]
    if methods[0] != methods[1]:
        ways = [f"sampled by {method!r}" if method else "written in discrete time" for method in methods]
        raise Different(f"low is {ways[0]} and high is {ways[1]}")
    if low._origin is None and any(system.sampling_error is not None or system._formula for system in (low, high)):
        raise NotWritten("sampled systems")


def _recipe(name: str, model: FractionalSystem) -> Recipe:
    """Return how a model was written. Of one that an earlier release stored, only its present numbers are known."""
    if model._recipe is not None:
        return model._recipe
    checks.warn(
        f"{name} does not hold its numbers as they were written, as it is a digital pid or was stored by an earlier "
        "release. Check that the model in the result is the one that you mean, or build it again"
    )
    if model._ratio is not None:
        written = model._ratio.written
        if isinstance(written, MultipliedOut):
            raise NotWritten("formulas that were computed from states")
        return TransferFunctions((written,), (1, 1))
    terms = {letter: getattr(model, letter) for letter in "ABCD"}
    terms = {letter: value if isinstance(value, list) else [(value, 0.0, 0)] for letter, value in terms.items()}
    return StateEquations.of(model._equations, [MatrixTerm.of(*term) for term in terms["A"]], terms)


def _checked_family(
    template: Recipe, ranges: Mapping[str, tuple[float, float]], like: FractionalSystem, failure: str
) -> Family:
    try:
        return Family.of(template, ranges, like)
    except (TooComplex, OverflowError) as cause:
        raise ValueError(f"{failure}: {cause}") from None


@np.errstate(all="ignore")
def _holds(family: Family, parameters: Array, model: FractionalSystem) -> bool:
    """Tell whether the family's equations give a model, which was built without them, at its parameters."""
    ours, theirs = family.equations.at(family.box.point_of(parameters), family.continuous), model._equations
    angles = _PROBES / (1 + theirs.total_delay)
    at = (0 * angles, np.log(1j * angles)) if family.continuous else on_circle(angles)
    found, expected = transfer(ours, *at), transfer(theirs, *at)
    errors = np.abs(found - expected).max(axis=(1, 2), initial=0.0)
    sizes = np.abs(expected).max(axis=(1, 2), initial=0.0)
    reliable = np.maximum(amplification(ours, *at), amplification(theirs, *at)) < _ILL_CONDITIONED
    # Terms that cancel in y spoil some of the probes, but a wrong pairing shows at most of them.
    return int(np.count_nonzero(reliable & (errors > _SAME * sizes + TINY))) <= angles.size // 2
