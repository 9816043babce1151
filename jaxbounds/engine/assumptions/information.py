"""I(X; Z | W) <= theta: the confounder tells at most so many bits about the treatment."""

from jax import Array

from jaxbounds.engine.assumptions.base import Assumption, Prepared
from jaxbounds.engine.closed_forms import probability_root
from jaxbounds.engine.numerics.arithmetic import LN2
from jaxbounds.engine.numerics.rounding import faint_mass, underflows
from jaxbounds.engine.programs.masses import Masses
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.rows import potentials
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.rows.scores import Scores, lifted
from jaxbounds.queries import Objective
from jaxbounds.support.catalogue import Amounts, ample_bits


class Information(Assumption):
    """The assumption that every route makes. All its work is a search, and is compiled."""

    name = "information"

    def screened(self, amount: Array, levels: int) -> tuple[Array, Array]:
        """A finite budget, and whether the given one was valid."""
        # A budget that read as zero, in bits or in nats, would give a narrower interval.
        raised = amount + faint_mass(amount) * underflows(amount, 4).astype(amount.dtype)
        safe, is_valid = super().screened(raised, levels)
        return safe.clip(max=ample_bits(levels)), is_valid

    def narrowed(
        self, table: Array, objective: Objective, amounts: Amounts, wide: RawBounds
    ) -> RawBounds:
        """The bounds as they are, since a route made them."""
        return wide

    def least_probability(self, masses: Masses, objective: Objective, amounts: Amounts) -> Array:
        """The sharp bound."""
        return probability_root.solve(masses, amounts[self.name] * LN2).lower

    def scores(
        self, rows: FittedRows, objective: Objective, amounts: Amounts, prepared: Prepared
    ) -> Scores:
        """The potentials of each term's curve, which are valid whatever the outcome model."""
        nats = amounts[self.name] * LN2
        return lifted(
            rows,
            objective,
            lambda side: side.on_curves,
            lambda rows, term: potentials.under_information(term.curve, term.inputs, rows, nats),
        )


ASSUMPTION = Information()
