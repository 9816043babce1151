"""The report's pictures. The two assumptions differ in darkness and in line, as well as in hue."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbounds.support.extras import require
from jaxbounds.workflow.digits import at_most, nearest, odds_ratio
from jaxbounds.workflow.findings import Effect, Findings, Sweep
from jaxbounds.workflow.report.canvas import drawing, root_scale, units, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette for colour-blind readers.
COLOURS = {"none": "0.7", "instrument": "#009e73", "information": "#0072b2", "entropy": "#a33f00"}
COLOURS["odds"] = "#8c4a85"
BOUNDS: dict[str, dict[str, Any]] = {
    "information": {"facecolor": "#a9d1e8", "lw": 1.5},
    "entropy": {"facecolor": "none", "lw": 1.5, "ls": "--"},
}
INTERVALS: dict[str, dict[str, Any]] = {
    "information": {"facecolor": "#e0eef6"},
    "entropy": {"facecolor": "none", "edgecolor": COLOURS["entropy"], "lw": 0.8, "ls": ":"},
}
MARKERS = {"information": "o", "entropy": "s"}
# The size of a label above the axes.
LETTER_INCHES = 0.075
ROW_POINTS = 13


def _view(values: np.ndarray, null: float, ratio: bool) -> tuple[float, float]:
    """The range of all that is finite, with a margin."""
    values = np.append(values, null)
    values = np.log(values[values > 0]) if ratio else values
    low = values[np.isfinite(values)].min()
    high = values[np.isfinite(values)].max()
    ends = np.array([low, high]) + ((high - low) or 1) * np.array([-0.05, 0.05])
    low, high = np.exp(ends) if ratio else ends
    return low, high


def _view_of(sweep: Sweep, name: str, null: float, ratio: bool) -> tuple[float, float]:
    """The range of one assumption's curves. One that ends in a pole counts only halfway there."""
    ends = []
    for curve in filter(None, sweep):
        both = np.array([curve[f"{name}_lower"], curve[f"{name}_upper"]])
        has_an_end = np.isfinite(both).any(0)
        ends.append(both if has_an_end.all() else both[:, : (has_an_end.sum() + 1) // 2])
    return _view(np.hstack(ends).ravel(), null, ratio)


def _plain_ratios(axis: Any) -> None:
    """Label a logarithmic axis with numbers such as 0.5 and 2, in place of powers."""
    ticker = require("matplotlib.ticker", "plot")
    low, high = axis.get_view_interval()
    steps = (1,) if high > 1e3 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(
        ticker.AutoLocator() if high < 3 * low else ticker.LogLocator(subs=steps)
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _label_rows(places: list[float], widths: list[float]) -> list[int]:
    """The lowest row in which each label, centred on its rising place, meets no other."""
    right_edges: list[float] = []
    rows = []
    for place, width in zip(places, widths, strict=True):
        free = (row for row, edge in enumerate(right_edges) if edge < place - width / 2)
        rows.append(next(free, len(right_edges)))
        right_edges[rows[-1] : rows[-1] + 1] = [place + width / 2]
    return rows


def _mark_budgets(axes: "Axes", marks: list[tuple[float, str]], top: float) -> None:
    """A dotted line at each budget that is in view, with its label above the axes."""
    marks = sorted((theta, wrapped(text, 28, 1)) for theta, text in marks if theta <= top)
    inches = 0.85 * axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    places = [inches * math.sqrt(theta / top) for theta, _ in marks]
    rows = _label_rows(places, [LETTER_INCHES * (len(text) + 2) for _, text in marks])
    for (theta, text), row in zip(marks, rows, strict=True):
        axes.axvline(theta, color="0.25", ls=":", lw=1)
        axes.annotate(
            text,
            (theta, 1),
            (0, 3 + ROW_POINTS * row),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            size=9,
            ha="center",
            va="bottom",
        )


def _mark_breakdown_points(axes: "Axes", effect: Effect, findings: Findings, top: float) -> None:
    """A marker on the null for each breakdown point in view, with its value in the legend."""
    for name in findings.terms.assumptions:
        colour = COLOURS[name]
        kinds = [("bounds", effect.breakdown, colour)]
        if effect.breakdown_ci:
            kinds.append(("CI", effect.breakdown_ci, "white"))
        for kind, points, face in kinds:
            if effect.curve["theta"][0] <= points[name] <= top:
                label = f"breakdown of the {kind}: {at_most(points[name])}"
                style: dict[str, Any] = {
                    "color": colour,
                    "mfc": face,
                    "zorder": 5,
                    "clip_on": False,
                }
                axes.plot(points[name], effect.null, MARKERS[name], label=label, **style)


def _curve(axes: "Axes", findings: Findings, query: str) -> None:
    """The intervals against theta. Entropy's are only outlined, so that they hide nothing."""
    setup, terms = findings.setup, findings.terms
    (section,) = findings.sections
    effect = section.effect(query)
    sweep = findings.sweeps[query]()
    ratio = query == "risk_ratio"
    top = sweep.bounds["theta"][-1]
    view = _view_of(sweep, "information", effect.null, ratio)

    def band(curve: dict[str, list[float]], name: str, **style: Any) -> None:
        lower, upper = (np.clip(curve[f"{name}_{side}"], *view) for side in ("lower", "upper"))
        axes.fill_between(curve["theta"], lower, upper, **style)

    for name in terms.assumptions:
        title = terms.title(name)
        if sweep.limits:
            band(sweep.limits, name, label=f"{title}: {setup.confidence_title}", **INTERVALS[name])
        band(sweep.bounds, name, label=f"{title}: bounds", edgecolor=COLOURS[name], **BOUNDS[name])
    axes.axhline(effect.null, color="black", lw=1)
    widest = section.rows_of(query)[terms.baseline]
    in_view = [end for end in (widest.lower, widest.upper) if view[0] < end < view[1]]
    for i, end in enumerate(in_view):
        label = "" if i else f"{terms.title(terms.baseline)}: bounds"
        axes.axhline(end, color="0.45", lw=1, ls="-.", label=label)

    root_scale(axes, "x", top)
    axes.set(yscale="log" if ratio else "linear", ylim=view)
    axes.set_xlabel(f"{setup.wording.budget}, bits (square-root scale)")
    axes.set_ylabel(wrapped(units(query, setup), 44))
    if ratio:
        _plain_ratios(axes.yaxis)
    marks = [
        (each.theta, f"like {each.name}" + ("'s entropy" if each.assumption == "entropy" else ""))
        for each in effect.benchmarks
    ]
    if setup.theta is not None:
        marks.append((setup.theta, f"{setup.wording.budget} = {nearest(setup.theta)}"))
    if section.least_theta > 0:
        marks.append((section.least_theta, f"least theta: {at_most(section.least_theta)}"))
    _mark_budgets(axes, marks, top)
    _mark_breakdown_points(axes, effect, findings, top)


def _gamma_curve(axes: "Axes", findings: Findings, query: str) -> None:
    """The intervals against gamma."""
    setup = findings.setup
    effect = findings.sections[0].effect(query)
    sweep = findings.sweeps[query]()
    ratio = query == "risk_ratio"
    view = _view_of(sweep, "odds", effect.null, ratio)
    colour = COLOURS["odds"]
    parts = [
        (sweep.limits, setup.confidence_title, 0.12, effect.breakdown_gamma_ci, "white"),
        (sweep.bounds, "bounds", 0.35, effect.breakdown_gamma, colour),
    ]
    top = sweep.bounds["gamma"][-1]
    for curve, kind, darkness, point, face in parts:
        if curve is None:
            continue
        lower, upper = (np.clip(curve[f"odds_{side}"], *view) for side in ("lower", "upper"))
        axes.fill_between(curve["gamma"], lower, upper, color=colour, alpha=darkness, label=kind)
        if point <= top:
            label = f"breakdown of the {kind}: {odds_ratio(point)}"
            axes.plot(point, effect.null, "o", color=colour, mfc=face, label=label, zorder=5)
    axes.axhline(effect.null, color="black", lw=1)
    gamma = setup.further["odds"]
    axes.axvline(gamma, color="0.25", ls=":", lw=1, label=f"gamma = {nearest(gamma)}")
    axes.set(xscale="log", xlim=(1, top), yscale="log" if ratio else "linear", ylim=view)
    axes.set_xlabel("gamma, the limit on the odds of treatment (log scale)")
    axes.set_ylabel(wrapped(units(query, setup), 44))
    for axis in (axes.xaxis, axes.yaxis) if ratio else (axes.xaxis,):
        _plain_ratios(axis)


def _forest(axes: "Axes", findings: Findings, query: str) -> None:
    """Each subgroup's intervals under each scenario."""
    setup, sections = findings.setup, findings.sections
    by_group = [section.rows_of(query) for section in sections]
    ends = {
        name: np.array(
            [[r[name].lower, r[name].upper, r[name].ci_lower, r[name].ci_upper] for r in by_group]
        )
        for name in by_group[0]
    }
    null = sections[0].effect(query).null
    ratio = query == "risk_ratio"
    view = _view(np.ravel(list(ends.values())), null, ratio)
    if assumed := [part for name, part in ends.items() if name != "none"]:
        # Bounds under no assumption that would dwarf the rest run off the edges instead.
        near = _view(np.ravel(assumed), null, ratio)
        view = near if np.ptp(view) > 4 * np.ptp(near) else view

    for place, (name, part) in enumerate(ends.items()):
        lower, upper, ci_lower, ci_upper = np.clip(part.T, *view)
        heights = np.arange(len(sections)) + min(0.22, 0.8 / len(ends)) * (
            place - (len(ends) - 1) / 2
        )
        axes.hlines(heights, lower, upper, COLOURS[name], lw=6, label=findings.terms.title(name))
        axes.plot([*lower, *upper], [*heights] * 2, "|", color=COLOURS[name], ms=6)
        if setup.level is not None:
            label = "" if place else setup.confidence_title
            axes.hlines(heights, ci_lower, ci_upper, COLOURS[name], lw=1, label=label)
    observed = [rows["none"].observed for rows in by_group]
    style: dict[str, Any] = {"color": "black", "mfc": "white", "ms": 4}
    axes.plot(observed, range(len(sections)), "D", label=setup.wording.unconfounded, **style)
    axes.axvline(null, color="black", lw=0.8)

    labels = []
    for section in sections:
        effect = section.effect(query)
        points = " and ".join(map(at_most, (effect.breakdown_ci or effect.breakdown).values()))
        labels.append(f"{wrapped(section.group.group, 36)}\nbreakdown: {points} bits")
    axes.set_yticks(range(len(sections)), labels, size=9)
    axes.set(xscale="log" if ratio else "linear", xlim=view, ylim=(len(sections) - 0.5, -0.5))
    if ratio:
        _plain_ratios(axes.xaxis)
    at = "" if setup.theta is None else f", at {setup.wording.budget} = {nearest(setup.theta)} bits"
    axes.set_xlabel(wrapped(units(query, setup) + at, 70))


def draw(findings: Findings, query: str, axes: "Axes | None") -> "Figure":
    """The picture of one contrast, on the user's `axes` or in a new figure."""
    title = findings.setup.headline(query)
    if findings.setup.by:
        with drawing(axes, title, 2 + 0.75 * len(findings.sections)) as own:
            _forest(own, findings, query)
        return own.figure.figure
    if math.isinf(findings.sections[0].least_theta):
        raise ValueError("there is no curve to plot, since no theta fits at this --leak")
    with drawing(axes, title) as own:
        (_gamma_curve if findings.setup.is_over_gamma else _curve)(own, findings, query)
    return own.figure.figure
