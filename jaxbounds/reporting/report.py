"""The result of `analyze`, in each of its forms."""

import dataclasses
import json
import math
from typing import TYPE_CHECKING, Any

from jaxbounds.analysis.findings import Findings
from jaxbounds.reporting import layout, plots
from jaxbounds.reporting.escaping import inert

if TYPE_CHECKING:
    import pandas as pd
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
    """What `analyze` returns. It prints as a table, in a terminal or a notebook.

    Attributes:
        notes: What was dropped, merged or assumed, and any cautions.
    """

    def __init__(self, findings: Findings) -> None:
        self._setup, self._rows, self._groups = findings.setup, findings.rows, findings.groups
        self.notes = findings.notes

    def to_frame(self) -> "pd.DataFrame":
        """One row for each subgroup, query and assumption."""
        import pandas as pd

        return pd.DataFrame([vars(row) for row in self._rows])

    def to_dict(self) -> dict[str, Any]:
        """Everything in the report, as `to_json` writes it."""
        parts = {"rows": self._rows, "groups": self._groups, "notes": self.notes}
        return dict(_plain(vars(self._setup) | parts))

    def to_json(self) -> str:
        """Strict JSON, with `null` for a number that is infinite or does not apply."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def to_csv(self) -> str:
        """`to_frame` as CSV, with an apostrophe before labels that a spreadsheet would run."""
        frame = self.to_frame()
        for name in ("group", "x", "control", "y"):
            frame[name] = frame[name].map(inert)
        return frame.to_csv(index=False, lineterminator="\n")

    def plot(self) -> "Figure":
        """The ATE's intervals against theta, or for subgroups a forest plot."""
        return plots.draw(
            self._setup, [row for row in self._rows if row.query == "ate"], self._groups
        )

    def __repr__(self) -> str:
        return layout.as_text(layout.blocks(self._setup, self._rows, self._groups, self.notes))

    def _repr_html_(self) -> str:
        return layout.as_html(layout.blocks(self._setup, self._rows, self._groups, self.notes))
