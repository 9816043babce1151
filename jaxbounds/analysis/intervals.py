"""The report's rows: each query under each assumption."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from jaxbounds.analysis.contrast import Contrast
from jaxbounds.analysis.counts import Tally
from jaxbounds.analysis.findings import ASSUMPTIONS, Row
from jaxbounds.analysis.tables import Subject
from jaxbounds.queries import ATE, CONTRASTS, Mean, Query
from jaxbounds.reading.spelling import key_of
from jaxbounds.results import Status

# One bit lifts the entropy assumption, and this many lift the other at any number of levels.
UNLIMITED = 64.0


@dataclass(frozen=True)
class Asked:
    """A query, the table to put it to, and the (x, control, y) labels of its answers."""

    name: str
    table: np.ndarray
    query: Query | None
    labels: list[tuple[str, str, str]]


def questions(name: str, tally: Tally, contrast: Contrast) -> list[Asked]:
    """What the query called `name` stands for."""
    table, xs = tally.table, tally.treatments
    treated, control = contrast.treated, contrast.control
    if name == "probability":
        return [Asked(name, table, None, [(x, "", y) for x in xs for y in tally.outcomes])]
    if name in CONTRASTS:
        event = np.isin(np.arange(len(tally.outcomes)), contrast.event)
        merged = np.stack([table[..., part].sum(-1) for part in (~event, event)], -1)
        y = " or ".join(tally.outcomes[i] for i in contrast.event)
        return [
            Asked(name, merged, CONTRASTS[name](treated, control), [(xs[treated], xs[control], y)])
        ]
    keys = [key_of(label) for label in tally.outcomes]
    if words := [key for key in keys if not isinstance(key, Decimal)]:
        raise ValueError(
            f"--query {name} needs a numeric outcome, but it has the level {words[0]!r}"
        )
    values = [float(key) for key in keys]
    if name == "mean":
        return [Asked(name, table, Mean(i, values), [(x, "", "")]) for i, x in enumerate(xs)]
    return [Asked(name, table, ATE(treated, control, values), [(xs[treated], xs[control], "")])]


def rows_of(
    asked: Asked, subject: Subject, groups: list[str], theta: float | None
) -> Iterator[Row]:
    """By group, then answer, then assumption."""

    def at(budget: float) -> np.ndarray:
        return np.full((len(groups), 1), budget)

    # With no confounding the interval is a point, if the data alone determine the query.
    unconfounded = subject.bounds(at(0.0), "information")
    middle = (unconfounded.lower + unconfounded.upper) / 2
    with np.errstate(invalid="ignore"):
        is_point = unconfounded.upper - unconfounded.lower <= 1e-6 * np.maximum(np.abs(middle), 1)
    observed = np.where(is_point & np.isfinite(middle), middle.round(12) + 0.0, np.nan)

    columns = {}
    for assumption in ("none", *(() if theta is None else ASSUMPTIONS)):
        if theta is None or assumption == "none":
            found, budget, like = subject.widest(), UNLIMITED, "information"
            extra = {"theta": np.nan, "gap": 0.0, "sharp": found.status == Status.CONVERGED}
        else:
            found, budget, like = subject.bounds(at(theta), assumption), theta, assumption
            extra = {"theta": theta, "gap": found.gap, "sharp": found.sharp}
        limits = None if subject.confidence == "none" else subject.limits(at(budget), like)
        numbers = extra | {
            "observed": observed,
            "lower": found.lower,
            "upper": found.upper,
            "ci_lower": np.nan if limits is None else limits.lower,
            "ci_upper": np.nan if limits is None else limits.upper,
            "status": found.status,
        }
        columns[assumption] = {
            name: np.broadcast_to(values, observed.shape).reshape(len(groups), -1)
            for name, values in numbers.items()
        }
    for g, group in enumerate(groups):
        for i, labels in enumerate(asked.labels):
            for assumption, arrays in columns.items():
                cells = {name: values[g, i].item() for name, values in arrays.items()}
                cells["status"] = Status(cells["status"]).name.lower()
                yield Row(group, asked.name, *labels, assumption, **cells)
