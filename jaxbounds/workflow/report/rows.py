"""The report's rows: each query under each assumption."""

from collections.abc import Iterator

import numpy as np

from jaxbounds.support.catalogue import ASSUMPTIONS
from jaxbounds.workflow.findings import Row, Setup
from jaxbounds.workflow.sources.source import Asked, Subject


def _observed(subject: Subject, groups: int) -> np.ndarray:
    """With no confounding the interval is a point, if the data alone determine the query."""
    found = subject.bounds(np.zeros(groups), "information")
    with np.errstate(invalid="ignore"):
        middle = (found.lower + found.upper) / 2
        is_point = found.upper - found.lower <= 1e-6 * np.maximum(np.abs(middle), 1)
    return np.where(is_point & np.isfinite(middle), middle.round(12) + 0.0, np.nan)


def rows_of(asked: Asked, groups: list[str], setup: Setup) -> Iterator[Row]:
    """By group, then answer, then assumption."""
    plain, theta, columns = asked.plain or asked.subject, setup.theta, {}
    observed = _observed(plain, len(groups))
    budgets = dict.fromkeys(["none", *["instrument"] * bool(setup.instrument)], plain.most)
    budgets |= {} if theta is None else dict.fromkeys(setup.assumptions, theta)
    for assumption, budget in budgets.items():
        subject, limited = (
            plain if assumption == "none" else asked.subject,
            assumption in ASSUMPTIONS,
        )
        at = np.full(len(groups), budget), assumption, setup.outcome_r2
        at = at if limited else (at[0], "information", None)
        limits = (np.nan, np.nan) if subject.confidence == "none" else subject.limits(*at)
        numbers = subject.bounds(*at)._asdict() | {
            "theta": budget if limited else np.nan,
            "observed": observed,
            "ci_lower": limits[0],
            "ci_upper": limits[1],
        }
        columns[assumption] = {k: np.broadcast_to(v, observed.shape) for k, v in numbers.items()}
    for g, group in enumerate(groups):
        for i, labels in enumerate(asked.labels):
            for assumption, arrays in columns.items():
                cells = {name: values[g, i].item() for name, values in arrays.items()}
                yield Row(group, asked.name, *labels, assumption, **cells)
