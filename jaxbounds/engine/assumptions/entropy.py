"""H(Z) <= theta: the confounder is itself simple, so all but a few people have the same Z."""

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient, vmap_or_broadcast
from jaxbounds.engine.assumptions import information
from jaxbounds.engine.assumptions.base import Assumption, Prepared
from jaxbounds.engine.closed_forms import composite, rare_event, rare_state, tian_pearl
from jaxbounds.engine.numerics.arithmetic import along_first_axis
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.numerics.rounding import allowance
from jaxbounds.engine.programs.masses import Masses, masses_of
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.rows import potentials
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.rows.scores import Scores, lifted
from jaxbounds.queries import Mean, Objective, Query
from jaxbounds.support.catalogue import Amounts


def probabilities(table: Array, theta: Array, objective: Objective | None) -> RawBounds:
    """The sharp bounds of probabilities in `table[problem, 1, x, y]`, with the gap of rounding."""
    masses = masses_of(table[:, 0], objective)
    share = along_first_axis(rare_event.rare_share(theta), masses.hit.shape)
    lower, upper = rare_event.probability(masses, rare_event.widened(share))
    inner = rare_event.probability(masses, rare_event.widened(share, -1))
    least, most = tian_pearl.probability(masses)
    lower = in_place_of(lower, xp.maximum(lower * (1 - allowance(1, lower)), least))
    upper = in_place_of(upper, xp.minimum(upper + allowance(1, upper) * most, most))
    gap = xp.maximum(inner[0] - lower, 0) + xp.maximum(upper - inner[1], 0)
    return RawBounds(lower, upper, gap, xp.zeros(gap.shape, "int32"))


def _from_probabilities(table: Array, theta: Array, objective: Objective) -> Array:
    share = rare_event.widened(rare_event.rare_share(theta))
    tails = composite.Tails.of(table, objective)
    unseen = rare_event.unseen_in_strata(tails.masses, xp.broadcast_to(share, tails.seen.shape))
    lower, upper = tails.interval(tails.seen + unseen)
    return xp.stack([lower, -upper])


def _higher(first: Array, second: Array) -> Array:
    return xp.where(second > first, second, first)


def _tightened(
    table: Array, theta: Array, objective: Objective, lower: Array, upper: Array
) -> tuple[Array, Array, Array]:
    """Narrow valid bounds for `table[..., w, x, y]`.

    Last comes their distance from models that attain them, which is infinite if none is known.
    """
    best = xp.stack([lower, -upper])
    distance = xp.full_like(lower, xp.inf)
    if objective.rule is not None:
        share = rare_event.widened(rare_event.arbitrary_share(theta))
        best = _higher(best, rare_state.ends_of_rule(table, objective.rule, objective.cost, share))
        return best[0], -best[1], distance
    direct = objective.kind in ("probability", "mean", "ate", "att")
    if table.shape[-3] > 1 or not direct:
        best = _higher(best, _from_probabilities(table, theta, objective))
    if direct:
        share = rare_event.widened(rare_event.arbitrary_share(theta))
        found = rare_state.ends(objective.merge(table), objective, share)
        best = _higher(best, found.outer)
        apart = stop_gradient(found.reached - found.outer)
        distance = xp.where(xp.all(apart <= 2 * found.rounding, axis=0), apart.sum(0), distance)
    return best[0], -best[1], distance


class Entropy(Assumption):
    """What the entropy budget adds to the information budget that it implies."""

    name = "entropy"

    def screened(self, amount: Array, levels: int) -> tuple[Array, Array]:
        """As for information."""
        return information.ASSUMPTION.screened(amount, levels)

    def adds_anything(self, amounts: Amounts) -> Array:
        """With no budget the two assumptions are one, and the rare state has no price."""
        return amounts[self.name] > 0

    def width(self, shape: tuple[int, ...], query: Query | None) -> int:
        """The entries for each cell: one for each outcome, but for a mean in several strata."""
        strata, _, outcomes = shape
        return 2 if strata > 1 and isinstance(query, Mean) else outcomes

    def narrowed(
        self, table: Array, objective: Objective, amounts: Amounts, wide: RawBounds
    ) -> RawBounds:
        """They stay sharp where a model is known to attain them."""
        each = vmap_or_broadcast(_tightened, (0, 0, None, 0, 0))
        lower, upper, distance = each(table, amounts[self.name], objective, wide.lower, wide.upper)
        sharp = wide.is_sharp & xp.isfinite(distance)
        gap = xp.where(sharp, xp.maximum(wide.gap, distance), wide.gap)
        return wide._replace(lower=lower, upper=upper, gap=gap, sharp=sharp)

    def least_probability(self, masses: Masses, objective: Objective, amounts: Amounts) -> Array:
        """The sharp bound."""
        share = rare_event.widened(rare_event.rare_share(amounts[self.name]))
        return masses.hit + rare_event.unseen(masses, share)

    def scores(
        self, rows: FittedRows, objective: Objective, amounts: Amounts, prepared: Prepared
    ) -> Scores:
        """Each term's best corners, corrected to first order. They are always compiled."""
        share = rare_event.arbitrary_share(amounts[self.name])
        return lifted(
            rows,
            objective,
            lambda side: [side.by_entropy] if side.by_entropy else side.hidden,
            lambda rows, term: potentials.under_entropy(term.corners, rows, share),
        )


ASSUMPTION = Entropy()
