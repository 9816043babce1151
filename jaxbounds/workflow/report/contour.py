"""The contour plot: a bound over both of the confounder's links."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.digits import percent
from jaxbounds.workflow.findings import Effect, Findings, Setup, theta_like
from jaxbounds.workflow.report.canvas import drawing, root_scale, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOUND, INTERVAL, MARKS = "#d55e00", "black", "#0072b2"
# A white ground keeps the contours out of a label.
GROUND = {"boxstyle": "square,pad=0.15", "facecolor": "white", "edgecolor": "none"}
MARKER_POINTS = 6
# Where a label may stand, in points from its mark. The nearest come first.
OFFSETS = sorted(
    itertools.product((8, -8, 40, -40, 100, -100), range(-140, 141, 7)),
    key=lambda offset: math.hypot(*offset),
)


def _mark(axes: "Axes", theta: float, r2: float, text: str, marker: str, colour: str) -> Any:
    """A point's label. One beyond the axes is drawn on their edge, and its label says so."""
    right = axes.get_xlim()[1]
    top = axes.get_ylim()[1]
    if theta > right or r2 > top:
        text += " (beyond this edge)"
    place = min(theta, right), min(r2, top)
    axes.plot(*place, marker, color=colour, ms=MARKER_POINTS, clip_on=False, zorder=6)
    return axes.annotate(
        text,
        place,
        (0, 0),
        textcoords="offset points",
        va="center",
        color=colour,
        size=9,
        bbox=GROUND,
        annotation_clip=False,
        in_layout=False,
        zorder=5,
    )


def _marks(axes: "Axes", effect: Effect, setup: Setup) -> Iterator[Any]:
    """The labels of the robustness value, the user's own assumption and the benchmarks."""
    if 0 < (share := effect.robustness_value) < 1:
        text = f"robustness value, {percent(share)}"
        yield _mark(axes, theta_like(share), share, text, "o", BOUND)
    if setup.theta is not None and "outcome_r2" in setup.further:
        yield _mark(axes, setup.theta, setup.further["outcome_r2"], "your assumption", "s", "black")
    for each in effect.benchmarks:
        if each.assumption == "information":
            name = wrapped(each.name, 24, 1) + (" (upper limit)" if each.is_noise else "")
            yield _mark(axes, each.theta_or_limit, each.score_or_limit, name, "D", MARKS)


def _join(axes: "Axes", label: Any) -> None:
    """A thin line from a label to its mark."""
    end = axes.transData.inverted().transform(label.get_transform().transform(label.get_position()))
    axes.plot(*zip(label.xy, end, strict=True), color=label.get_color(), lw=0.5, zorder=4)


def _spread_out(axes: "Axes", labels: list[Any], of_contours: list[Any]) -> None:
    """Move each label to the nearest free place, and drop any contour's label that it covers."""
    from matplotlib.transforms import Bbox

    def placed(label: Any, offset: tuple[float, float]) -> Any:
        label.set(position=offset, ha="left" if offset[0] > 0 else "right")
        return label.get_window_extent().padded(1)

    axes.figure.figure.draw_without_rendering()
    radius = MARKER_POINTS / 2 * axes.figure.dpi / 72
    points = (axes.transData.transform(label.xy) for label in labels)
    taken = [Bbox([point, point]).padded(radius) for point in points]

    def is_free(extent: Any) -> bool:
        is_inside = all(axes.bbox.contains(*corner) for corner in extent.get_points())
        return is_inside and not extent.count_overlaps(taken)

    for label in labels:
        free = (offset for offset in OFFSETS if is_free(placed(label, offset)))
        taken.append(placed(label, next(free, OFFSETS[0])))
        if math.hypot(*label.get_position()) > 2 * MARKER_POINTS:
            _join(axes, label)
    for label in of_contours:
        if label.get_window_extent().count_overlaps(taken):
            label.remove()


def draw(findings: Findings, query: str, axes: "Axes | None") -> Any:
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
        of_contours = list(own.clabel(contours, fontsize=8, inline=False, colors="0.35"))
        for label in of_contours:
            label.set(bbox=GROUND, rotation=0, zorder=3)
        own.plot([], color="0.55", lw=0.8, label=f"the {QUERIES[query].title}'s {side} bound")
        nulls = (bound, BOUND, "-", "bound"), (limit, INTERVAL, "--", setup.confidence_title)
        for values, colour, line, name in nulls:
            if values is not None and values.min() < effect.null < values.max():
                own.contour(thetas, r2s, values, [effect.null], colors=colour, linestyles=line)
                own.plot([], color=colour, ls=line, label=f"the {name} reaches {effect.null:g}")
        labels = list(_marks(own, effect, setup))
        own.set_xlabel(
            wrapped(f"theta: bits shared with {setup.shares_with} (square-root scale)", 70)
        )
        explained = f"outcome_r2: share of the variance of {setup.outcome}"
        own.set_ylabel(wrapped(explained, 48) + "\n(square-root scale)")
    # Only now is the layout settled.
    _spread_out(own, labels, of_contours)
    return own.figure.figure
