"""The contour plot: a bound over both of the confounder's links."""

import math
from typing import Any

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.findings import Effect, Findings, Setup
from jaxbounds.workflow.report.canvas import drawing, root_scale, wrapped
from jaxbounds.workflow.report.conclusion import percent

NULL, MARKS = "#d55e00", "#0072b2"


def _marks(axes: Any, effect: Effect, setup: Setup) -> None:
    points = [
        (*each.strength, wrapped(each.name, 24, 1) + " (upper limit)" * each.is_noise, "D", MARKS)
        for each in effect.benchmarks
        if each.assumption == "information"
    ]
    if 0 < (value := effect.robustness_value) < 1:
        points.append(
            (-math.log2(1 - value) / 2, value, f"robustness value, {percent(value)}", "o", NULL)
        )
    if setup.theta is not None and setup.outcome_r2 is not None:
        points.append((setup.theta, setup.outcome_r2, "your limits", "s", "black"))
    for theta, r2, text, marker, colour in points:
        axes.plot(theta, min(r2, 1), marker, color=colour, ms=5, clip_on=False)
        style = {"textcoords": "offset points", "color": colour, "size": 8, "va": "center"}
        axes.annotate(text, (theta, min(r2, 1)), (6, 0), **style)


def draw(findings: Findings, query: str, axes: Any) -> Any:
    """On the user's `axes`, or in a new figure."""
    setup, title = findings.setup, QUERIES[query].title
    if query not in findings.surfaces or not QUERIES[query].of_means:
        raise ValueError("a contour plot needs a mean effect, and no --by or --instrument")
    effect = next(each for each in findings.groups[0].effects if each.query == query)
    thetas, r2s, bound, limit, side = findings.surfaces[query]()
    with drawing(axes, setup.headline(query)) as own:
        root_scale(own, "x", thetas[-1])
        root_scale(own, "y", r2s[-1])
        own.clabel(
            own.contour(thetas, r2s, bound, 9, colors="0.55", linewidths=0.8, linestyles="-"),
            fontsize=8,
        )
        own.plot([], color="0.55", lw=0.8, label=f"the {title}'s {side} bound")
        for values, line, name in ((bound, "-", "bound"), (limit, "--", "confidence limit")):
            if values is not None and values.min() < effect.null < values.max():
                own.contour(thetas, r2s, values, [effect.null], colors=NULL, linestyles=line)
                own.plot([], color=NULL, ls=line, label=f"the {name} reaches {effect.null:g}")
        _marks(own, effect, setup)
        own.set_xlabel(wrapped(f"theta: bits about {setup.treatment} (square-root scale)", 70))
        own.set_ylabel(
            wrapped(f"outcome_r2: share of the remaining variance of {setup.outcome}", 60)
        )
    return own.figure.figure
