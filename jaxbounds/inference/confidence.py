"""`confidence_interval`: limits that cover the whole identified interval."""

import math
import warnings
from typing import Literal

import jax
from jax import Array
from numpy.typing import ArrayLike

from jaxbounds.api import checks
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine.numerics.batching import Work, map_blocks
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.routes import choose
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.inference.limit_blocks import LimitMethod, exact_block, resampled
from jaxbounds.queries import Query, objective_of
from jaxbounds.results import Interval
from jaxbounds.support.arguments import choice
from jaxbounds.support.catalogue import ThetaLimits

SMALL_CELL = 10  # observations, under which the bootstrap was measured to cover too little


def _has_exact_limits(query: Query | None, table: checks.Numbers) -> bool:
    """Whether `kind="exact"` can answer a checked query on `table[..., w, x, y]`."""
    objective = None if query is None else jax.eval_shape(objective_of, query, table)
    pooled = objective is None or (
        objective.given is None and objective.rule is None and not objective.by_level
    )
    return pooled and table.shape[-3] == 1


def _warn_of_small_cells(counts: checks.Numbers) -> None:
    if (known := checks.concrete(counts)) is None or not known.size:
        return
    if (least := known[known.any((-2, -1))].min()) < SMALL_CELL:
        warnings.warn(
            f"a cell of joint has a count of {least:g}, and with cells under {SMALL_CELL} the "
            "bootstrap's limits can be far too narrow; use kind='melded'",
            stacklevel=4,
        )


@entry_point
def confidence_interval(
    joint: ArrayLike,
    theta: ArrayLike,
    query: Query | None = None,
    *,
    level: float = 0.95,
    kind: Literal["bootstrap", "exact", "melded"] = "bootstrap",
    key: Array | None = None,
    resamples: int = 1000,
    assumption: ThetaLimits = "information",
    adjusted: bool = False,
    outcome_r2: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
) -> Interval:
    """Limits that hold the population's whole interval with probability `level`.

    Args:
        joint: `[..., x, y]`, whole counts from a simple random sample.
        theta: `[...]`, the budget in bits.
        query: What to bound. By default every P(y | do x), each at `level` on its own.
        level: The confidence level.
        kind: `"melded"` answers any query, and has held its level in every simulation.
            `"bootstrap"` answers any too, but covers too little when cells are small, and
            then warns. `"exact"` never covers less than `level`; it does not answer `ATT`, `PN`,
            `PS`, `PolicyGain`, a `Linear` cost that depends on X, or an adjusted query.
        key: A JAX random key, which all but the exact limits need.
        resamples: The number of tables to draw, at most a million.
        assumption: As in `bounds`.
        adjusted: Take `joint` as `[..., w, x, y]`, as `adjusted_bounds` does.
        outcome_r2: As in `bounds`.
        gamma: As in `bounds`. With theta, the exact limits are only the narrower of the two's own.

    Examples:
        >>> found = jb.confidence_interval([[447, 152], [146, 255]], 0.01, jb.ATE(), kind="exact")
        >>> print(f"{found.lower:.3f} to {found.upper:.3f}")
        0.150 to 0.587
    """
    choice("kind", kind, ("bootstrap", "exact", "melded"))
    joint, query = unlabel(joint, query)
    settings = Settings(assumption)
    counts = checks.table(joint, strata=adjusted, counts=True)
    query = checks.query(query, counts)
    chance = checks.level(level)
    further = {"outcome_r2": outcome_r2, "odds": gamma}
    amounts = checks.amounts(theta, assumption, query, counts, "joint", **further)
    plan = choose(counts, query, settings, amounts)
    if kind == "exact":
        if not _has_exact_limits(query, counts):
            what = "adjusted queries" if counts.shape[-3] > 1 else f"this {type(query).__name__}"
            raise ValueError(f"kind='exact' cannot answer {what}; use kind='melded'")
    else:
        checks.resampling(f"kind={kind!r}", key, resamples, chance)
    if kind == "bootstrap":
        _warn_of_small_cells(counts)
    shared = {"level": chance, "query": query}
    if kind == "exact":
        work = Work(exact_block, LimitMethod(kind, plan))
        cells = math.prod(counts.shape[-3:])
        result = map_blocks(work, counts, amounts, ranks=(3, 0), footprint=cells, **shared)
    else:
        result = resampled(LimitMethod(kind, plan, resamples), counts, amounts, key=key, **shared)
    checks.refuse_undefined(result.status, query)
    return result
