"""A held plant's feedthrough puts u(k) into y(k), as in python-control. A processor reads y(k) before it sets u(k)."""

from dataclasses import replace

from .._equations.controllers import Law, LinearLaw, Measurement
from .._equations.equations import Equations
from .._equations.loop import census_of_loop
from .._equations.named import FractionalSystem
from .._support import checks


def _is_held(plant: FractionalSystem) -> bool:
    return plant._origin is not None and plant._origin[1] == "zoh"


def as_read_first(plant: FractionalSystem) -> FractionalSystem | None:
    """Return a held plant as a processor finds it, if that differs."""
    if not (_is_held(plant) and plant._equations.D.leading().any()):
        return None
    late = Measurement.of_outputs(plant).read_first().on_input
    return plant._of(replace(plant._equations, D=late), plant.dt, {})


def read_after_setting(plant: Equations, law: LinearLaw | None) -> str:
    """Return what a statement about a loop through such a feedthrough must add."""
    applies = law is not None and plant.error is not None and bool(law.measurement.on_input.leading().any())
    return "; y(k) is read after u(k) acts" * applies


def warn_if_it_cannot_run(plant: FractionalSystem, law: Law | None) -> None:
    """Warn of a loop that is unstable only if y is read first."""
    equations = plant._equations
    if not (isinstance(law, LinearLaw) and _is_held(plant) and read_after_setting(equations, law)):
        return

    def grows(own: LinearLaw) -> bool:
        return any(block.count for block in census_of_loop(equations, own))

    if grows(replace(law, measurement=law.measurement.read_first())) and not grows(law):
        checks.warn(
            "this loop is unstable on a processor, which reads y(k) before u(k) passes the plant's feedthrough; "
            "to model that, multiply the continuous plant by the computing time, as in "
            f"from_tf('exp(-{plant.dt / 100:.3g}s)')"
        )
