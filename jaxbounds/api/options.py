"""The choices that select a route, and the combinations and sizes that are refused."""

import functools
from dataclasses import dataclass, field

import jax

from jaxbounds.api import checks
from jaxbounds.programs.formulation import FORMULATIONS, layout_of
from jaxbounds.queries import Probability, Query, pose
from jaxbounds.solver.settings import Lagrangian

ASSUMPTIONS = ("information", "entropy")
MAX_PARAMETERS = 65_536
MAX_CELLS = 1_024


@dataclass(frozen=True)
class Options:
    """The static arguments of `bounds`."""

    assumption: str = "information"
    method: str = "lagrangian"
    formulation: str = "reduced"
    solver: Lagrangian = field(default_factory=Lagrangian)
    details: bool = False

    def __post_init__(self) -> None:
        checks.choice("assumption", self.assumption, ASSUMPTIONS)
        checks.choice("method", self.method, ("lagrangian", "exact"))
        checks.choice("formulation", self.formulation, FORMULATIONS)
        if not isinstance(self.solver, Lagrangian):
            raise ValueError(f"solver must be a jaxbounds.Lagrangian, but is {self.solver!r}")
        if self.method == "exact" and (
            self.formulation != "reduced" or self.solver != Lagrangian()
        ):
            raise ValueError(
                "method='exact' takes no formulation or solver; use method='lagrangian'"
            )
        if self.details and self.assumption == "entropy":
            raise ValueError(
                "details=True needs assumption='information'; for a model, see witness"
            )

    def is_scalar(self, strata: int, query: Query | None) -> bool:
        """Whether the problem has one unknown, so that the closed-form routes answer it."""
        if strata > 1 or not (query is None or isinstance(query, Probability)):
            return False
        default = self.formulation == "reduced" and self.solver.optimizer is None
        return default or self.assumption == "entropy"

    def admit(self, tables: checks.Numbers, query: Query | None) -> None:
        """Refuse what this route cannot answer, from shapes alone."""
        strata, levels, outcomes = tables.shape[-3:]
        if self.is_scalar(strata, query):
            return
        if self.method == "exact":
            raise ValueError(
                f"method='exact' answers only Probability queries, not {type(query).__name__}; "
                "use method='lagrangian'"
            )
        example = jax.ShapeDtypeStruct((levels, outcomes), tables.dtype)
        question = _shapes(query or Probability(0, 0), example)
        layout = layout_of(levels, outcomes, question, self.formulation)
        parameters = layout.levels * layout.types
        if parameters > MAX_PARAMETERS or layout.cells > MAX_CELLS:
            size = f"{layout.levels} x {layout.outcomes}^{layout.arms}"
            size += f" = {parameters:,}" if parameters < 10**30 else ""
            advice = (
                "merge levels of the table"
                if self.formulation == "reduced"
                else "formulation='reduced' gives the same bounds ('counterfactual' is in between)"
            )
            raise ValueError(
                f"the {self.formulation} program is too large: {size} parameters (limit "
                f"{MAX_PARAMETERS:,}) and {layout.cells:,} cells (limit {MAX_CELLS:,}); {advice}"
            )


_shapes = functools.partial(jax.eval_shape, pose)
