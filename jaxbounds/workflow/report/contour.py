"""The contour plot: a bound over both of the confounder's links."""

from typing import Any

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.digits import percent
from jaxbounds.workflow.findings import Effect, Findings, Setup, theta_like
from jaxbounds.workflow.report.canvas import drawing, root_scale, wrapped

BOUND, INTERVAL, MARKS = "#d55e00", "black", "#0072b2"
# A white ground keeps the contours out of a label.
GROUND = {"boxstyle": "square,pad=0.15", "facecolor": "white", "edgecolor": "none"}


def _mark(axes: Any, theta: float, r2: float, text: str, marker: str, colour: str) -> None:
    """A named point. One beyond the axes is drawn on their edge, and its name says so."""
    right = axes.get_xlim()[1]
    top = axes.get_ylim()[1]
    if theta > right or r2 > top:
        text += " (beyond this edge)"
    place = min(theta, right), min(r2, top)
    axes.plot(*place, marker, color=colour, ms=6, clip_on=False, zorder=6)
    # On a square-root scale, a quarter of the range is the middle. A label points towards it.
    leftward = theta > right / 4
    downward = r2 > 0.9 * top
    axes.annotate(
        text,
        place,
        (-8 if leftward else 8, -9 if downward else 0),
        textcoords="offset points",
        ha="right" if leftward else "left",
        va="center",
        color=colour,
        size=9,
        bbox=GROUND,
        annotation_clip=False,
        zorder=5,
    )


def _marks(axes: Any, effect: Effect, setup: Setup) -> None:
    """The benchmarks, the robustness value and the user's own assumption."""
    for each in effect.benchmarks:
        if each.assumption == "information":
            name = wrapped(each.name, 24, 1) + (" (upper limit)" if each.is_noise else "")
            _mark(axes, each.theta_or_limit, each.score_or_limit, name, "D", MARKS)
    if 0 < (share := effect.robustness_value) < 1:
        _mark(axes, theta_like(share), share, f"robustness value, {percent(share)}", "o", BOUND)
    if setup.theta is not None and setup.outcome_r2 is not None:
        _mark(axes, setup.theta, setup.outcome_r2, "your assumption", "s", "black")


def draw(findings: Findings, query: str, axes: Any) -> Any:
    """The contour plot, on the user's `axes` or in a new figure."""
    if query not in findings.surfaces:
        raise ValueError("a contour plot needs a mean effect, and no --by or --instrument")
    setup = findings.setup
    effect = findings.sections[0].effect(query)
    thetas, r2s, bound, limit, side = findings.surfaces[query]()
    with drawing(axes, setup.headline(query), height=5.8) as own:
        root_scale(own, "x", thetas[-1])
        root_scale(own, "y", r2s[-1])
        contours = own.contour(thetas, r2s, bound, 7, colors="0.55", linewidths=0.8, linestyles="-")
        for label in own.clabel(contours, fontsize=8, inline=False, colors="0.35"):
            label.set(bbox=GROUND, rotation=0, zorder=3)
        own.plot([], color="0.55", lw=0.8, label=f"the {QUERIES[query].title}'s {side} bound")
        nulls = (bound, BOUND, "-", "bound"), (limit, INTERVAL, "--", setup.confidence_title)
        for values, colour, line, name in nulls:
            if values is not None and values.min() < effect.null < values.max():
                own.contour(thetas, r2s, values, [effect.null], colors=colour, linestyles=line)
                own.plot([], color=colour, ls=line, label=f"the {name} reaches {effect.null:g}")
        _marks(own, effect, setup)
        own.set_xlabel(
            wrapped(f"theta: bits shared with {setup.treatment} (square-root scale)", 70)
        )
        explained = f"outcome_r2: share of the variance of {setup.outcome}"
        own.set_ylabel(wrapped(explained, 48) + "\n(square-root scale)")
    return own.figure.figure
