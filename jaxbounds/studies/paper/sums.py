"""What each model adds to a study's summary. It runs on the device, or on stored rows."""

from typing import Any

import numpy as np

from jaxbounds.results import Status
from jaxbounds.studies.paper.plan import PaperPlan
from jaxbounds.studies.plan import Results

NAMES = (
    *("models", "intervals", "finite", "width", "square"),
    *("tighter", "missed", "unconverged", "known", "error"),
)
BINS = 160  # tenths of a bit of H(Z); the last also takes whatever is beyond


def _by_model(rows: Results, slack: float, xp: Any) -> Any:
    """`[model, assumption, name]`, for the results of one query's items."""
    lower = rows["lower"]
    upper = rows["upper"]
    truth = rows["truth"][..., None]

    def count(mask: Any) -> Any:
        return mask.astype(lower.dtype).sum(1)

    width = upper - lower
    error = abs((lower + upper) / 2 - truth)
    finite = xp.isfinite(width)
    known = xp.isfinite(error)
    # A model's intervals are not independent, so the margin comes from each model's mean.
    mean = xp.where(finite, width, 0).sum(1) / xp.maximum(count(finite), 1)
    room = slack * xp.maximum(abs(truth), 1)
    sums = {
        "models": xp.ones_like(mean),
        "intervals": count(rows["status"] <= int(Status.UNCONVERGED)),
        "finite": xp.minimum(count(finite), 1),
        "width": mean,
        "square": mean**2,
        "tighter": count(width < width[..., :1] - slack),
        "missed": count((truth + room < lower) | (upper < truth - room)),
        "unconverged": count(rows["status"] == int(Status.UNCONVERGED)),
        "known": count(known),
        "error": xp.where(known, error, 0).sum(1),
    }
    return xp.stack([sums[name] for name in NAMES], -1)


def terms(results: Results, plan: PaperPlan, xp: Any) -> tuple[Any, Any, Any]:
    """Each model's terms `[model, query, assumption, name]`, its bin, and whether it was missed."""
    slack = 1e-6 if plan.precision == "float64" else 1e-5
    queries = [query for query, _, _ in plan.items]

    def of_query(query: str) -> Any:
        first = queries.index(query)
        items = slice(first, first + queries.count(query))
        own = {name: results[name][:, items] for name in ("truth", "lower", "upper", "status")}
        return _by_model(own, slack, xp)

    with np.errstate(invalid="ignore"):
        each = xp.stack([of_query(query) for query in plan.queries], 1)
    bins = xp.minimum(xp.floor(results["theta"] * 10), BINS - 1).astype("int32")
    return each, bins, (each[..., NAMES.index("missed")] > 0).any((1, 2))
