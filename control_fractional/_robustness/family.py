"""All the models that a template gives when its parameters lie in their ranges."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from .._equations.arguments import Method
from .._equations.equations import Equations
from .._equations.formulas import realised
from .._equations.named import FractionalSystem
from .._equations.recipe import Recipe, TransferFunctions
from .._notation.expression import named_numbers, with_values
from .._notation.ratio import Ratio, decimal, evaluate
from .._sampling.methods import sample
from .._support.arrays import Array
from .box import Box
from .describing import write_by_kind, write_model, write_ranges, write_values
from .pairing.parameters import Kind
from .uncertain import UncertainEquations, uncertain_equations

Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Family:
    """A template, the box of its parameters, and its equations over that box.

    For models that were sampled from continuous ones, the template and the equations are in s.

    Attributes
    ----------
    like : FractionalSystem
        A model that the user gave. The members have its timebase, its way of sampling and its names.
    given : tuple of (values of the parameters, FractionalSystem)
        The members that the user gave as finished models.
    kinds : dict
        What each parameter is, if it was found by pairing two models.
    """

    template: Recipe
    ranges: Ranges
    box: Box
    equations: UncertainEquations
    like: FractionalSystem
    given: tuple[tuple[Array, FractionalSystem], ...] = ()
    kinds: Mapping[str, Kind] = field(default_factory=dict)

    @classmethod
    def of(cls, template: Recipe, ranges: Ranges, like: FractionalSystem) -> "Family":
        """Multiply a template out. A parameter whose range is a single value is fixed at that."""
        single = {name: decimal(least) for name, (least, most) in ranges.items() if least == most}
        template = with_values(template, single)
        box = Box({name: ends for name, ends in ranges.items() if name not in single})
        equations = uncertain_equations(template, box, before_sampling(like).dt == 0, needs_feedthrough=False)
        return cls(template, ranges, box, equations, like)

    def with_feedthrough_apart(self) -> "Family":
        """Return the family with each formula's feedthrough split off, even where that takes a slightly larger box."""
        if self.equations.keeps_states:
            return self
        box = Box({name: self.ranges[name] for name in self.box.names})
        equations = uncertain_equations(self.template, box, self.continuous, needs_feedthrough=True)
        return replace(self, box=box, equations=equations)

    @property
    def continuous(self) -> bool:
        """Whether the template is in s."""
        return before_sampling(self.like).dt == 0

    @property
    def method(self) -> Method | None:
        """How the models were sampled."""
        return self.like._origin[1] if self.like._origin else None

    @property
    def whole_numbers(self) -> list[int]:
        """The indices of the parameters that count steps."""
        delays = [at for at, name in enumerate(self.box.names) if self.kinds.get(name) == "dead time"]
        return [] if self.continuous else delays

    def write_model(self) -> str:
        """Return the template as text, with the values of any parameters that have no range."""
        text = write_model(self.template, self.continuous)
        fixed = {name: float(value) for name, value in named_numbers(self.template) if name not in self.ranges}
        if fixed and not self.given:
            text += f", where {write_values(fixed)}"
        return f"{text}, sampled by {self.method!r} at dt = {self.like.dt:g}" if self.method else text

    def describe_ranges(self) -> str:
        """List the ranges, for use in a sentence."""
        if not self.given:
            return write_ranges(self.ranges)
        texts = {name: f"{least:.8g} to {most:.8g}" for name, (least, most) in self.ranges.items()}
        return write_by_kind(texts, self.kinds, if_many="in range")

    def describe_member(self, parameters: Array) -> str:
        """Name one member, for use in a sentence."""
        values = dict(zip(self.box.names, parameters.tolist(), strict=True))
        if not values:
            return "the model"
        if not self.given:
            return f"the model with {write_values(values)}"
        texts = {name: f"{value:.8g}" for name, value in values.items()}
        return f"the model with {write_by_kind(texts, self.kinds, if_many='as in the witness')}"

    def unsampled_member(self, parameters: Array) -> FractionalSystem:
        """Build one model from the template, by the package's ordinary arithmetic, before any sampling."""
        recipe = with_values(self.template, dict(zip(self.box.names, map(decimal, parameters), strict=True)))
        ratio: Ratio | None = None
        if isinstance(recipe, TransferFunctions) and recipe.shape == (1, 1):
            ratio = evaluate(recipe.entries[0]).reduced()
        equations = realised(ratio) if ratio else recipe.build(self.continuous)
        dt = before_sampling(self.like).dt
        return self.like._of(equations, dt, self._names(equations), ratio, recipe=recipe)

    def member(self, parameters: Array) -> FractionalSystem:
        """Return one model, as the user would have built it."""
        model = self.unsampled_member(parameters)
        if self.method is None:
            return model
        equations = sample(model._equations, model._ratio, self.like.dt, self.method)
        formula = model._ratio and str(model._ratio)
        return self.like._of(equations, self.like.dt, self._names(equations), formula, (model, self.method))

    def as_system(self, equations: Equations) -> FractionalSystem:
        """Return equations, which are continuous or have the members' timebase, with the members' names."""
        return self.like._of(equations, 0 if equations.continuous else self.like.dt, self._names(equations))

    def _names(self, equations: Equations) -> dict[str, object]:
        like = self.like
        names: dict[str, object] = {"inputs": like.input_labels, "outputs": like.output_labels}
        if equations.nstates == like.nstates:
            names["states"] = like.state_labels
        if equations.G.ncolumns == like.ndisturbances:
            names["disturbances"] = like.disturbance_labels
        return names

    def ends(self) -> list[tuple[Array, FractionalSystem | None]]:
        """Return the parameters of two opposite corners, each with its model if the user gave it."""
        return list(self.given) or [(corner, None) for corner in self.box.ends[:, : len(self.box.names)]]


def before_sampling(system: FractionalSystem) -> FractionalSystem:
    """Return the model whose numbers the user chose."""
    return system._origin[0] if system._origin else system
