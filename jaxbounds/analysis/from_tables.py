"""Answer the queries from counted tables, with certified bounds."""

import numpy as np

from jaxbounds.analysis.dataset import Dataset
from jaxbounds.analysis.options import Options
from jaxbounds.analysis.questions import Posed
from jaxbounds.analysis.subject import Asked
from jaxbounds.analysis.tables import Tables
from jaxbounds.catalogue import QUERIES


def kind_of_limits(data: Dataset, options: Options) -> tuple[str, list[str]]:
    """The kind of confidence limits that the data allow, and what to say about it."""
    confidence, weights = options.uncertainty.confidence, options.roles.weights
    if confidence == "none" or weights is None:
        return confidence, []
    if not data.are_counts or data.weight.sum() > 2**53:
        return "none", [
            f"No confidence limits: {weights!r} holds probabilities or survey weights, not whole "
            "counts, so the sample size is unknown."
        ]
    return confidence, [
        f"{weights!r} is taken to count people. For survey weights, give --confidence none."
    ]


def ask(table: np.ndarray, posed: Posed, kind: str, options: Options) -> Asked:
    """`"exact"` limits give way where there are none."""
    if kind == "exact" and (table.shape[1] > 1 or QUERIES[posed.name].conditional):
        kind = "bootstrap"
    level, seed = options.uncertainty.level, options.uncertainty.seed
    return Asked(
        posed.name, posed.labels, Tables(posed.merged(table), posed.query(), kind, level, seed)
    )


def resampling_notes(asked: list[Asked], table: np.ndarray) -> list[str]:
    """Which limits are approximate."""
    resampled = {
        each.name: each.subject.resamples
        for each in asked
        if isinstance(each.subject, Tables) and each.subject.confidence == "bootstrap"
    }
    if not resampled:
        return []
    size = max(resampled.values())
    note = f"Limits for {', '.join(resampled)} are from a bootstrap of {size:,} resamples."
    if table[table.any((2, 3))].min() < 30:
        note += " Some cells have under 30 people, so they may be too narrow."
    return [note]
