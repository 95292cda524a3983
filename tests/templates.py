"""Test how boxes are set up, apart from the search: `python -m tests.templates [count]`.

Each seed draws a template, and ranges with awkward ends: 0, 1, equal, swapped and negative ones. Members are then built
from the template as a user would build them. Each must lie in the family that is judged: at some point of the box, the
family's equations must have the member's transfer function, at least its unstable poles, and its jumps behind a hold.
"""

import sys
import warnings
from collections import Counter
from contextlib import suppress
from itertools import chain

import control as ct
import numpy as np
from scipy.optimize import least_squares

import control_fractional as cf
from control_fractional._equations.transfer import transfer
from control_fractional._guarantees.stability import judge
from control_fractional._robustness.reading import named_family, paired_families
from control_fractional._robustness.timing import Stuck, pieces_of

s = cf.from_tf("s")
DT = 0.1
COEFFICIENTS, ORDERS, DELAYS = "KJT", "ab", "LM"
VALUES = {
    COEFFICIENTS: [0, 1, 1, -1, 2, 0.5, -0.5, 3],
    ORDERS: [0, 1, 1, 0.5, 0.9, 1.5],
    DELAYS: [0, 1, 0.1, 0.25, 0.04],
}
POINTS = np.array([0.3 + 0.4j, 0.1 + 1.7j, 1.1 + 0.2j, 0.05 + 0.1j, 0.6 + 3j])


def random_text(rng, depth):
    """Return a formula with names in braces, in which only `*` multiplies, so that Python reads it too."""

    def pick(names, constant):
        return f"{{{rng.choice(list(names))}}}" if rng.random() < 0.7 else constant

    c, a, d = pick(COEFFICIENTS, "1.3"), pick(ORDERS, "0.7"), pick(DELAYS, "0.2")
    if depth == 0:
        return rng.choice(
            [
                c,
                f"{c}*s**{a}",
                f"{c}*s**{a}",
                f"s**{a}",
                f"{c}*s",
                f"{c}*exp(-{d}*s)",
                f"({{T}}*s)**{a}",
                f"s**({a}*{{b}})",
            ],
            p=[0.2, 0.2, 0.2, 0.1, 0.1, 0.12, 0.05, 0.03],
        )
    x, y = random_text(rng, depth - 1), random_text(rng, rng.integers(depth))
    forms = [f"{x} + {y}", f"{x} - ({y})", f"({x})*({y})", f"({x})/({y} + 2)", f"{c}/(s**{a} + {x})", f"({x})**2"]
    return rng.choice([*forms, f"({x})*exp(-{d}*s)", f"({x})/({c}*s**{a})", f"({x})*exp(-2*{d}*{{M}}*s)"])


def filled(formula, values):
    """Put values into a text, or into each text of a matrix."""
    return formula.format(**values) if isinstance(formula, str) else [filled(part, values) for part in formula]


def by_hand(number, unit, what=""):
    """Write a factor as people do, who leave out a 1, a power of 0 and a dead time of 0."""
    return "" if number == unit else what.format(number)


def random_template(rng):
    """Return its kind, a function from values to a model, and one from values to a named model or None."""
    texts = [random_text(rng, rng.integers(1, 3)) for _ in range(4)]
    names = {name: name for name in COEFFICIENTS + ORDERS + DELAYS}

    def text(index, v):
        return cf.from_tf(texts[index].format(**v))

    def named(formula, v):
        used = {name: value for name, value in v.items() if f"{{{name}}}" in str(formula)}
        return cf.from_tf(filled(formula, names), params=used)

    def algebra(v):
        brackets = {name: f"({value})" for name, value in v.items()}
        return 1 * s**0 * eval(texts[0].format(**brackets), {"s": s, "exp": np.exp})

    def handwritten(v):
        above = by_hand(v["K"], 1, "{} ") + by_hand(v["a"], 0, "s^{} ") + by_hand(v["L"], 0, "exp(-{}s)")
        below = by_hand(v["J"], 1, "{} ") + by_hand(v["b"], 0, "s^{} ").replace("s^1 ", "s ")
        return cf.from_tf(f"{above or 1}/({below}({by_hand(v['T'], 1, '{}')}s^2.5 + 4))")

    def states(v, dt=0):
        alpha = v["a"] if texts[0] < texts[1] else [v["a"], v["b"]]
        return cf.fss([[v["K"], 1], [v["J"], -v["K"]]], [0, v["T"]], [1, v["J"]], v["T"], alpha=alpha, dt=dt)

    def terms(v):
        A = [(1, 2.5), (v["K"], v["a"]), (v["J"], v["b"]), (v["T"], 0, v["L"])]
        return cf.FractionalStateSpace(A, [(v["K"], v["a"], v["M"])], D=[(v["J"], 0, v["L"])], dt=0)

    stateless = [["{K}*exp(-{L}*s)", "{J}*exp(-{L}*s)"], ["{J}*exp(-2*{M}*s)", "{K}"]]
    matrix, lag = [texts[:2], texts[2:]], ct.ss(-1, 1, 1, 0.5)
    templates = {
        "text": (lambda v: text(0, v), lambda v: named(texts[0], v)),
        "s": (algebra, None),
        "by hand": (handwritten, None),
        "lists": (
            lambda v: cf.from_tf([(v["K"], v["a"])], [(v["J"], v["b"]), (v["T"], v["a"]), (1, 2)], delay=v["L"]),
            None,
        ),
        "matrix": (lambda v: cf.from_tf(filled(matrix, v)), lambda v: named(matrix, v)),
        "no states": (
            lambda v: cf.from_tf(filled(stateless, v)),
            lambda v: named(stateless, v),
        ),
        "loop": (
            lambda v: cf.feedback(text(0, v) * cf.pid(1, 0.5, lam=0.9), text(1, v)),
            lambda v: cf.feedback(named(texts[0], v) * cf.pid(1, 0.5, lam=0.9), named(texts[1], v)),
        ),
        "quotient": (lambda v: (G := text(0, v)) / (1 + G), lambda v: (G := named(texts[0], v)) / (1 + G)),
        "connection": (
            lambda v: ct.append(text(0, v) * lag, cf.feedback(text(1, v), lag))[:, ::-1],
            lambda v: ct.append(named(texts[0], v) * lag, cf.feedback(named(texts[1], v), lag))[:, ::-1],
        ),
        "states": (states, None),
        "discrete": (lambda v: v["K"] * states(v, dt=1) - states(v, dt=1) * states(v, dt=1), None),
        "terms": (terms, None),
        "delayed states": (
            lambda v: cf.from_continuous(v["K"], v["J"], v["K"], v["T"], alpha=v["a"], delay=v["L"]),
            None,
        ),
    }
    kind = rng.choice(list(templates))
    return str(kind), *templates[kind]


def random_ends(rng):
    """Return the values in low and in high. A name keeps its value in about half of the cases."""
    low, high = {}, {}
    for names, values in VALUES.items():
        for index, name in enumerate(names):
            first, second = (values[at] for at in rng.integers(len(values), size=2))
            if index and rng.random() < 0.4:
                first, second = [low[names[0]], high[names[0]]][:: rng.choice([1, -1])]
            low[name], high[name] = first, first if rng.random() < 0.4 else second
    return low, high


def values_of(equations):
    if equations.continuous:
        return transfer(equations, POINTS, np.log(POINTS))
    return transfer(equations, np.exp(-POINTS), np.log(1 - np.exp(-POINTS)))


def likely_parameters(family, build, low, high, values):
    """Guess a member's parameters. In a second `high` whose values are all distinct, each shows which name it is."""
    if not family.given:
        return np.array([values[name] for name in family.box.names], dtype=float)
    marked = {name: high[name] + 1e-4 * (at + 1) * (low[name] != high[name]) for at, name in enumerate(high)}
    by_mark = {sign * marked[name]: sign * values[name] for name in marked for sign in (1, -1)}
    with suppress(ValueError):
        marks = next(paired_families(build(low), build(marked))).given[1][0]
        if len(marks) == len(family.box.names):
            return np.array([by_mark.get(mark, mark) for mark in marks], dtype=float)
    return family.given[0][0]


def point_of(family, member, guess):
    """Return a point of the box at which the family has the member's transfer function, or None."""
    box, wanted = family.box, values_of(member._equations)

    def misfit(parameters):
        found = values_of(family.equations.at(box.point_of(parameters), family.continuous))
        return np.nan_to_num(((found - wanted) / (np.abs(wanted).max() + 1e-9)).ravel().view(float), nan=1e3)

    least, most = box.ends[:, : len(box.names)]
    starts = least + (most - least) * np.random.default_rng(0).random((20 if family.given else 0, len(least)))
    fits = (least_squares(misfit, start, bounds=(least, most), xtol=1e-14, gtol=1e-14).x for start in starts)
    for parameters in chain([guess], fits if least.size else []):
        point = box.point_of(parameters)
        if np.abs(misfit(parameters)).max() < 1e-7 and (box.ends[0] <= point).all() and (point <= box.ends[1]).all():
            return point
    return None


def has_its_jumps(family, point):
    """Tell whether some piece of the box holds a point, and has its feedthroughs at the same samples."""

    def steps(at):
        delays = [sum(float(w) * (at[i] if i >= 0 else 1) for i, w in term.delay) for term in family.equations.D]
        return np.ceil(np.round(np.array(delays) / DT, 9)).tolist()

    try:
        pieces = pieces_of(family, "hold", DT)
    except Stuck:
        return True
    holding = (piece for piece in pieces if (piece[0] - 1e-12 <= point).all() and (point <= piece[1] + 1e-12).all())
    return any(steps(family.box.inside(piece)) == steps(point) for piece in holding)


def check(seed, members=3):
    """Return the template's kind, and the outcome for each member: 'inside', 'refused', 'no model' or a fault."""
    rng = np.random.default_rng(seed)
    kind, build, build_named = random_template(rng)
    low, high = random_ends(rng)
    by_name = build_named is not None and rng.random() < 0.5
    kind += ", named" if by_name else ""
    try:
        ends = build(low), build(high)
        model = build_named(low) if by_name else None
    except (ValueError, ZeroDivisionError, TypeError):
        return kind, ["no model"]
    try:
        if by_name:
            used = {name for node in model._recipe.walk() if (name := getattr(node, "name", None))}
            family = named_family(model, {name: (low[name], high[name]) for name in used})
        else:
            family = next(paired_families(*ends))
    except ValueError:
        return kind, ["refused"]
    outcomes = []
    for _ in range(members):
        shares = rng.choice([0, 1, 0, 1, 0.5, round(rng.random(), 2)], len(low))
        values = {
            name: round(low[name] + share * (high[name] - low[name]), 6)
            for name, share in zip(low, shares, strict=True)
        }
        values = {name: int(value) if value % 1 == 0 else float(value) for name, value in values.items()}
        outcomes.append(outcome(family, build, low, high, values))
    return kind, outcomes


def outcome(family, build, low, high, values):
    try:
        member = build(values)
    except (ValueError, ZeroDivisionError, TypeError):
        return "no model"
    if not np.isfinite(values_of(member._equations)).all():
        return "no model"
    point = point_of(family, member, likely_parameters(family, build, low, high, values))
    if point is None:
        return "OUTSIDE"
    if family.continuous and not has_its_jumps(family, point):
        return "JUMP MISSED"
    ours = family.equations.at(point, family.continuous)
    is_searched = all(part.order.min(initial=0) >= 0 and part.delay.min(initial=0) >= 0 for part in ours.system)
    if is_searched and judge(member._equations)[0] == "unstable" and judge(ours)[0] == "stable":
        return "POLE MISSED"
    return "inside"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tally, first = Counter(), int(sys.argv[2]) if sys.argv[2:] else 0
    for seed in range(first, first + (int(sys.argv[1]) if sys.argv[1:] else 300)):
        kind, outcomes = check(seed)
        tally.update((kind, found) for found in outcomes)
        tally["templates", "judged" if len(outcomes) > 1 else outcomes[0]] += 1
        if any(found.isupper() for found in outcomes):
            print(seed, kind, outcomes, flush=True)
    for (kind, found), count in sorted(tally.items()):
        print(f"{kind:20}{found:14}{count:6}")
