"""What each model adds to a study's summary. It runs on the device, or on stored rows."""

from typing import Any

import jax
import numpy as np

from jaxbounds.results import Status
from jaxbounds.studies.paper.plan import PaperPlan

NAMES = (
    *("models", "intervals", "finite", "width", "square"),
    *("tighter", "missed", "unconverged", "known", "error"),
)
BINS = 160  # tenths of a bit of H(Z); the last also takes whatever is beyond


def _by_model(rows: dict[str, Any], slack: float, xp: Any) -> Any:
    """`[model, assumption, name]`, for one query's columns `[model, item, assumption]`."""
    lower = rows["lower"]
    upper = rows["upper"]
    truth = rows["truth"]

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


def reduce(rows: dict[str, Any], plan: PaperPlan, counted: Any, xp: Any = np) -> tuple[Any, Any]:
    """The `counted` models' sums `[bin, query, assumption, name]`, and which were missed."""
    slack = 1e-6 if plan.precision == "float64" else 1e-5
    names = [item[0] for item in plan.items]
    spans = [
        slice(names.index(query), names.index(query) + names.count(query)) for query in plan.queries
    ]
    with np.errstate(invalid="ignore"):
        parts = [_by_model({k: v[:, span] for k, v in rows.items()}, slack, xp) for span in spans]
    each = xp.stack(parts, 1)
    missed = counted & (each[..., NAMES.index("missed")] > 0).any((1, 2))
    tenth = xp.where(
        counted, xp.minimum(xp.floor(rows["theta"][:, 0, 0] * 10), BINS - 1), BINS
    ).astype("int32")
    if xp is np:
        columns = [np.bincount(tenth, column, BINS + 1) for column in each.reshape(len(each), -1).T]
        return np.stack(columns, 1).reshape(-1, *each.shape[1:])[:BINS], missed
    # In float32 one long sum would lose digits, so short ones go to the host to be added.
    pieces = -(-len(each) // 8192)
    place = xp.arange(len(each), dtype="int32") // 8192 * (BINS + 1) + tenth
    sums = jax.ops.segment_sum(each, place, pieces * (BINS + 1))
    return sums.reshape(pieces, -1, *each.shape[1:])[:, :BINS], missed
