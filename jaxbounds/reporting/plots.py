"""The report's pictures."""

import textwrap
from typing import TYPE_CHECKING

from jaxbounds.analysis.conclusion import at_most
from jaxbounds.analysis.findings import ASSUMPTIONS, Group, Row, Setup
from jaxbounds.extras import require
from jaxbounds.reporting.escaping import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = {"none": "0.55", "information": "#0072b2", "entropy": "#d55e00"}
FILLS = {"information": "#cce3f0", "entropy": "#f7d7bd"}
NAMES = {"none": "no assumption (Tian-Pearl)", "information": "information", "entropy": "entropy"}


def _label(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=3, placeholder="...")


def _curve(axes: "Axes", setup: Setup, rows: list[Row], group: Group) -> None:
    curve = group.curve
    axes.axhline(rows[0].lower, color=COLOURS["none"], ls="--", label=NAMES["none"])
    axes.axhline(rows[0].upper, color=COLOURS["none"], ls="--")
    axes.axhline(0, color="black", lw=0.8, label="no effect")
    for name in ASSUMPTIONS:
        colour, point = COLOURS[name], group.breakdown[name]
        axes.fill_between(
            curve["theta"],
            curve[f"{name}_lower"],
            curve[f"{name}_upper"],
            facecolor=FILLS[name],
            edgecolor=colour,
            zorder=0,
            label=name,
        )
        axes.plot(
            point, 0, "o", color=colour, label=f"breakdown at {at_most(point)} bits", zorder=4
        )
        if group.breakdown_ci:
            point = group.breakdown_ci[name]
            axes.plot(
                point,
                0,
                "o",
                color=colour,
                mfc="white",
                label=f"with sampling error, {at_most(point)}",
                zorder=3,
            )
    marks = [(b.theta, f"like {b.column}", COLOURS[b.assumption]) for b in group.benchmarks]
    marks += [] if setup.theta is None else [(setup.theta, f"theta = {setup.theta:.3g}", "black")]
    for i, (theta, text, colour) in enumerate(sorted(marks)):
        # A mark beyond the curve sits at its end, and names its true place.
        place, text = min(theta, 1), text if theta <= 1 else f"{text} ({theta:.3g})"
        axes.axvline(place, color=colour, ls=":", lw=1.2)
        axes.annotate(
            _label(text, 30),
            (place, 0.07 + 0.06 * (i % 4)),
            (3 if place < 0.8 else -3, 0),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            color=colour,
            size=9,
            ha="left" if place < 0.8 else "right",
        )
    axes.set(xlabel="theta, bits", ylabel="average treatment effect")


def _forest(axes: "Axes", setup: Setup, rows: list[Row], groups: list[Group]) -> None:
    names = list(dict.fromkeys(row.assumption for row in rows))
    for place, name in enumerate(names):
        own = [row for row in rows if row.assumption == name]
        heights = [g + 0.22 * (place - (len(names) - 1) / 2) for g in range(len(groups))]
        lower, upper = [row.lower for row in own], [row.upper for row in own]
        axes.hlines(heights, lower, upper, COLOURS[name], lw=6, label=NAMES[name])
        axes.plot(lower + upper, heights * 2, "|", color=COLOURS[name], ms=6)
        if setup.level is not None:
            label = None if place else f"{100 * setup.level:g}% limits"
            axes.hlines(
                heights,
                [r.ci_lower for r in own],
                [r.ci_upper for r in own],
                COLOURS[name],
                lw=1,
                label=label or "",
            )
    observed = [row.observed for row in rows if row.assumption == "none"]
    axes.plot(observed, range(len(groups)), "D", color="black", ms=4, label="observed")
    axes.axvline(0, color="black", lw=0.8)
    labels = []
    for group in groups:
        point = (group.breakdown_ci or group.breakdown)["entropy"]
        labels.append(f"{_label(group.group, 36)}\nbreakdown (entropy): {at_most(point)} bits")
    axes.set_yticks(range(len(groups)), labels, size=9)
    at = "" if setup.theta is None else f" at theta = {setup.theta:.3g} bits"
    axes.set(xlabel=f"average treatment effect{at}", ylim=(len(groups) - 0.5, -0.5))


def draw(setup: Setup, rows: list[Row], groups: list[Group]) -> "Figure":
    """The picture for the ATE's `rows`."""
    pyplot = require("matplotlib.pyplot", "plot")
    with pyplot.rc_context({"text.parse_math": False, "text.usetex": False}):
        height = 2 + 0.75 * len(groups) if setup.by else 4.8
        figure, axes = pyplot.subplots(figsize=(8, height), layout="constrained")
        if setup.by:
            _forest(axes, setup, rows, groups)
        else:
            _curve(axes, setup, rows, groups[0])
        figure.suptitle(_label(setup.headline, 80))
        figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    pyplot.close(figure)
    return figure
