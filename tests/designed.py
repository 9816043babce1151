"""A simulated study of each design, with a hidden `z` of any strength, and its true budget.

`z` is all of the outcome's noise, so the true effect lies near the bound at that budget.
"""

import functools
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special

from jaxbounds.support.sides import Side
from jaxbounds.workflow.loading import load
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.sources import budget_grid, rows
from jaxbounds.workflow.sources.choice import sources_of

EFFECT = 0.5
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def _told(chances):
    """I(X; Z) in bits, for each of `chances[..., z, level]` at the nodes."""
    mean = np.einsum("z,...zl->...l", WEIGHTS, chances)
    return special.rel_entr(chances, mean[..., None, :]).sum(-1) @ WEIGHTS / np.log(2)


def _budget(chances, strength):
    return _told(chances(*np.meshgrid(NODES, NODES, indexing="ij"), strength)) @ WEIGHTS


def _drawn(chances, rng):
    return (rng.random((len(chances), 1)) > chances.cumsum(1)).sum(1)


def _two_levels(w, z, strength):
    return special.softmax(np.stack([0 * w, 0.5 * w + strength * z - 0.3], -1), -1)


def before_and_after(rng, strength, people=1000):
    """The treated start higher, and `z` is a hidden trend."""
    w, z, start = rng.normal(size=(3, people))
    x = _drawn(_two_levels(w, z, strength), rng)
    before = 2 * x + start
    return pd.DataFrame({"w": w, "x": x, "before": before, "y": before + w + z + EFFECT * x})


def _three_levels(w, z, strength):
    """Control, treated and lost. Each arm keeps its own kind of people."""
    return special.softmax(np.stack([-strength * z / 2, w / 2 + strength * z / 2, -w / 2], -1), -1)


def with_dropouts(rng, strength, people=1000):
    """A third have no outcome, and the effect is greater for those who stay."""
    w, z = rng.normal(size=(2, people))
    level = _drawn(_three_levels(w, z, strength), rng)
    x = np.where(level == 2, rng.integers(2, size=people), level)
    y = w + z + (EFFECT + w) * x
    return pd.DataFrame({"w": w, "x": x, "y": np.where(level == 2, np.nan, y)})


def _who_is_treated(w, z, count, strength, rng):
    """`[..., row]`: so many of each group's rows, with odds that rise in `w` and `z`."""
    urge = 0.5 * w + strength * z
    places = np.argsort(np.argsort(-urge - rng.gumbel(size=urge.shape)))
    return places < count[..., None]


def _group_levels(rng, groups, size):
    """Each group's own level, and its number treated, which rises with that."""
    level = rng.normal(size=groups)
    return level, rng.binomial(size, special.expit(level))


def in_groups(rng, strength, groups, size):
    """A group's level moves its covariate, its share treated and its outcomes."""
    level, count = _group_levels(rng, groups, size)
    w, z = rng.normal(size=(2, groups, size))
    x = 1 * _who_is_treated(w, z, count, strength, rng)
    w = w + level[:, None]
    columns = {"w": w, "x": x, "y": level[:, None] + w + z + EFFECT * x}
    group = np.repeat(np.arange(groups), size)
    return pd.DataFrame({name: own.ravel() for name, own in columns.items()}).assign(
        group=group, weight=1.0 + np.arange(len(group)) % 3
    )


def _budget_in_groups(strength, size, groups=400, draws=1000):
    """What the first row's `z` tells of its treatment, given its group's covariates and count."""
    rng = np.random.default_rng(1)
    _, counts = _group_levels(rng, groups, size)
    told = []
    for count in counts[(counts > 0) & (counts < size)]:
        urges = 0.5 * rng.normal(size=size) + np.zeros((draws, 1))
        rivals = urges + strength * rng.normal(size=urges.shape) + rng.gumbel(size=urges.shape)
        to_beat = np.sort(rivals[:, 1:])[:, -count]
        own = urges[0, 0] + strength * NODES[:, None]
        untreated = np.exp(-np.exp(own - to_beat)).mean(1)
        told.append(_told(np.stack([untreated, 1 - untreated], -1)))
    return np.mean(told)


def _of_groups(groups, size, **options):
    return (
        functools.partial(in_groups, groups=groups, size=size),
        functools.partial(_budget_in_groups, size=size),
        {"within": "group"} | options,
    )


def with_an_instrument(rng, strength, compliers=0.4, is_dose=False, people=1000):
    """`z` moves the instrument, and a hidden `u` who takes the treatment and how they fare."""
    w, z, u = rng.normal(size=(3, people))
    v = _drawn(_two_levels(w, z, strength), rng)
    x = u + 2 * compliers * v if is_dose else 1 * (special.ndtr(-u) < 0.3 + compliers * v)
    return pd.DataFrame({"w": w, "v": v, "x": x, "y": w + z + u / 2 + EFFECT * x})


def _of_compliers(**kind):
    draw = functools.partial(with_an_instrument, **kind)
    return draw, functools.partial(_budget, _two_levels), {"instrument": "v", "queries": "late"}


class Coverage(NamedTuple):
    budget: float
    at_budget: float
    at_zero: float


def coverage(draw, budget, samples, **options):
    """The share of samples whose 95% limits at this budget held the effect, and those at 0."""

    def at_that_budget_alone(estimate, theta, _, ample, *rest):
        # The report's curve is most of its time, and can only widen these limits.
        return budget_grid.estimates_of(estimate, theta, [], ample, None, [])

    rng, held = np.random.default_rng(0), []
    name = "leak" if "instrument" in options else "theta"
    given = {"treatment": "x", "outcome": "y", name: budget} | options
    with mock.patch.object(rows, "estimates_of", at_that_budget_alone):
        for _ in range(samples):
            specification, _ = load(draw(rng), Options.of(given))
            [source] = sources_of(specification).by_group
            scenarios = [source.scenario(budget), source.scenario(0)]
            lower, upper = np.array([source.limits(specification.lead, s, scenarios) for s in Side])
            held.append((lower <= EFFECT) & (upper >= EFFECT))
    return Coverage(budget, *np.mean(held, 0))


# Each study's sampler, its true budget at a strength, and its options.
STUDIES = {
    "within 800 pairs": _of_groups(800, 2),
    "within 300 groups of 5": _of_groups(300, 5),
    "within 60 groups of 40": _of_groups(60, 40),
    "within 800 pairs, with weights": _of_groups(800, 2, survey_weights="weight"),
    "within 300 groups of 5, with weights": _of_groups(300, 5, survey_weights="weight"),
    "before and after": (
        before_and_after,
        functools.partial(_budget, _two_levels),
        {"baseline": "before"},
    ),
    "attrition": (with_dropouts, functools.partial(_budget, _three_levels), {"attrition": True}),
    "compliers": _of_compliers(),
    "compliers, of a dose": _of_compliers(is_dose=True),
    "compliers, weak instrument": _of_compliers(compliers=0.06),
}


def coverage_of(study, strength, samples, **more):
    """The coverage of one of `STUDIES`, at its true budget."""
    draw, budget_at, options = STUDIES[study]
    budget = float(budget_at(strength)) if strength else 0.0
    options = {"adjust": "w", "model": "linear"} | options | more
    return coverage(lambda rng: draw(rng, strength), budget, samples, **options)
