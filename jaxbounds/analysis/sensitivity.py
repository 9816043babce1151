"""How the ATE's interval grows with theta: breakdown points, benchmarks and the curve."""

import functools

import jax
import numpy as np

from jaxbounds.analysis.conclusion import conclude
from jaxbounds.analysis.counts import Tally
from jaxbounds.analysis.findings import ASSUMPTIONS, Benchmark, Group, Row, Setup
from jaxbounds.analysis.options import bits
from jaxbounds.analysis.tables import LANES, Subject, last_settled
from jaxbounds.analytic.sharp import rare_share

# Denser near zero, where the bounds move like a square root.
CURVE = np.r_[0, 1, 3, 6, 10, 15, 20:100:10, 100:1001:25] / 1000


def _strengths(table: np.ndarray) -> dict[str, float]:
    """I(X; Z | W) and H(Z), for a column Z counted as `table[w, x, z]`."""
    if not table.any():
        return dict.fromkeys(ASSUMPTIONS, 0.0)
    shared = bits(table.sum(2)) + bits(table.sum(1)) - bits(table.sum((1, 2))) - bits(table)
    return {"information": max(shared, 0.0), "entropy": bits(table.sum((0, 1)))}


def _benchmarks(effect: Subject, tally: Tally) -> list[list[Benchmark]]:
    found: list[list[Benchmark]] = [[] for _ in tally.groups]
    for column, tables in tally.benchmarks.items():
        for assumption in ASSUMPTIONS:
            thetas = np.array([[_strengths(table)[assumption]] for table in tables])
            bounds = effect.bounds(thetas, assumption)
            for g in np.flatnonzero(tables.any((1, 2, 3))):
                numbers = (a[g, 0].item() for a in (thetas, bounds.lower, bounds.upper))
                found[g].append(Benchmark(column, assumption, *numbers))
    return found


def groups_of(effect: Subject, rows: list[Row], tally: Tally, setup: Setup) -> list[Group]:
    """One record for each subgroup. `rows` are the ATE's."""
    count = len(tally.groups)
    # With no assumption an ATE's interval always holds zero, and I(X; Z) <= log2 of the levels.
    most = np.full(count, np.log2(len(tally.treatments)))
    point = {
        a: last_settled(functools.partial(effect.bounds, assumption=a), most, LANES, 6)
        for a in ASSUMPTIONS
    }
    limit = None
    if effect.confidence != "none":
        lanes = effect.limit_lanes
        limit = {
            a: last_settled(
                functools.partial(effect.limits, assumption=a),
                point[a],
                lanes,
                5 if lanes > 1 else 7,
            )
            for a in ASSUMPTIONS
        }
    prevalence = np.asarray(jax.jit(rare_share)((limit or point)["entropy"]))
    curves = {a: effect.bounds(np.tile(CURVE, (count, 1)), a) for a in ASSUMPTIONS}
    benchmarks = _benchmarks(effect, tally)

    def record(g: int, label: str) -> Group:
        breakdown = {a: point[a][g].item() for a in ASSUMPTIONS}
        breakdown_ci = None if limit is None else {a: limit[a][g].item() for a in ASSUMPTIONS}
        own = {row.assumption: row for row in rows if row.group == label}
        lean = curves["entropy"].lower[g, 0].item()
        sentence = conclude(setup, own, breakdown_ci or breakdown, prevalence[g].item(), lean)
        curve = {"theta": CURVE.tolist()} | {
            f"{a}_{side}": getattr(curves[a], side)[g].tolist()
            for a in ASSUMPTIONS
            for side in ("lower", "upper")
        }
        size = tally.table[g].sum().item()
        return Group(
            label,
            size,
            breakdown,
            breakdown_ci,
            prevalence[g].item(),
            sentence,
            benchmarks[g],
            curve,
        )

    return [record(g, label) for g, label in enumerate(tally.groups)]
