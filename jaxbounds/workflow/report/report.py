"""The result of `analyze`, in each of its forms."""

import dataclasses
import json
import math
from typing import TYPE_CHECKING, Any

from jaxbounds.support.arguments import choice
from jaxbounds.support.catalogue import ASSUMPTIONS, FURTHER
from jaxbounds.workflow.findings import Findings
from jaxbounds.workflow.report import balance, contour, layout, markup, plots
from jaxbounds.workflow.report.escaping import inert

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _plain(value: Any) -> Any:
    """Data that strict JSON can hold: NaN and infinity become `None`."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Report:
    """What `analyze` returns. It prints its answer and its tables, in a terminal or a notebook.

    Attributes:
        notes: What was dropped, merged or assumed, and any cautions.
    """

    def __init__(self, findings: Findings, details: bool = False) -> None:
        self._findings = findings
        self._details = details
        self.notes = list(map(str, findings.notes))

    def with_details(self) -> "Report":
        """The same report, which also prints each arm, the diagnostics and the notes on method."""
        return Report(self._findings, details=True)

    def _blocks(self) -> list[layout.Block]:
        return layout.blocks(self._findings, self._details)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each subgroup, query and assumption."""
        import pandas as pd

        return pd.DataFrame([vars(row) for row in self._findings.rows])

    def to_dict(self) -> dict[str, Any]:
        """Everything in the report, as `to_json` writes it."""
        groups = [section.group for section in self._findings.sections]
        parts = {"rows": self._findings.rows, "groups": groups, "notes": self.notes}
        setup = dict(vars(self._findings.setup))
        del setup["further"], setup["wording"]
        further = dict.fromkeys(ASSUMPTIONS[name].argument for name in FURTHER)
        further |= self._findings.setup.by_argument
        return dict(_plain(setup | further | parts))

    def to_json(self) -> str:
        """Strict JSON, with `null` for a number that is infinite or does not apply."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def to_csv(self) -> str:
        """`to_frame` as CSV, with an apostrophe before labels that a spreadsheet would run."""
        frame = self.to_frame()
        for name in ("group", "x", "control", "y"):
            frame[name] = frame[name].map(inert)
        return frame.to_csv(index=False, lineterminator="\n")

    def to_markdown(self) -> str:
        """The printed report, with pipe tables."""
        return markup.as_markdown(self._blocks())

    def to_latex(self) -> str:
        """The printed report, as a fragment of a LaTeX document."""
        return markup.as_latex(self._blocks())

    def plot(self, ax: "Axes | None" = None, query: str | None = None) -> "Figure":
        """A contrast's intervals against theta or gamma, or for subgroups a forest plot.

        Args:
            ax: Axes to draw on. By default a new figure is made.
            query: One of the contrasts that were asked, or `"ate"`. By default the first.
        """
        return plots.draw(self._findings, self._contrast(query), ax)

    def contour(self, ax: "Axes | None" = None, query: str | None = None) -> "Figure":
        """A mean effect's bound over theta and `outcome_r2`. The arguments are as in `plot`."""
        return contour.draw(self._findings, self._contrast(query), ax)

    def balance(self, ax: "Axes | None" = None) -> "Figure":
        """Each covariate's standardised difference between the arms, before and after weighting."""
        return balance.draw(self._findings, ax)

    def _contrast(self, query: str | None) -> str:
        query = self._findings.contrasts[0] if query is None else query
        choice("query", query, self._findings.contrasts)
        return query

    def __repr__(self) -> str:
        pointer = [] if self._details else [[layout.MORE]]
        return markup.as_text([*self._blocks(), *pointer])

    def _repr_html_(self) -> str:
        return markup.as_html(self._blocks())
