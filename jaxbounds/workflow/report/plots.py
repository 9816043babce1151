"""The report's pictures. The two assumptions differ in darkness and in line, as well as in hue."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbounds.support.extras import require
from jaxbounds.workflow.digits import at_most
from jaxbounds.workflow.findings import Effect, Findings, Row, Setup, Sweep
from jaxbounds.workflow.report.canvas import drawing, root_scale, units, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette for colour-blind readers.
COLOURS = {"none": "0.7", "instrument": "#009e73", "information": "#0072b2", "entropy": "#5c2400"}
FILLS = {"information": "#a9d1e8", "entropy": "#bd4f00"}
BANDS = {"information": "#e4f0f7", "entropy": "#eb9f63"}
LINES = {"information": "-", "entropy": "--"}
MARKERS = {"information": "o", "entropy": "s"}
_LABEL_SPACING = 0.21  # inches between labels


def _view(values: np.ndarray, null: float, ratio: bool) -> tuple[float, float]:
    """The range of all that is finite, with a margin."""
    values = np.append(values, null)
    values = np.log(values[values > 0]) if ratio else values
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    ends = np.array([low, high]) + ((high - low) or 1) * np.array([-0.05, 0.05])
    low, high = np.exp(ends) if ratio else ends
    return low, high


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


def _spread(places: np.ndarray, gap: float) -> np.ndarray:
    """Rising places from 0 to 1, moved until they are `gap` apart."""
    steps = min(gap, 1 / max(len(places) - 1, 1)) * np.arange(len(places))
    return np.minimum(np.maximum.accumulate(places - steps), 1 - steps[-1:]) + steps


def _marks(axes: "Axes", effect: Effect, setup: Setup, top: float) -> None:
    """A line for each budget that the report mentions, with its label above the axes."""
    marks = [(b.theta, f"like {b.name}", COLOURS[b.assumption]) for b in effect.benchmarks]
    marks += [] if setup.theta is None else [(setup.theta, f"theta = {setup.theta:.3g}", "black")]
    if (least := effect.curve["theta"][0]) > 1e-6:
        marks.append((least, f"least theta: {at_most(least, 2)}", COLOURS["instrument"]))
    for name in setup.assumptions:
        kinds = (
            (f"{name} breakdown", effect.breakdown, COLOURS[name]),
            (f"{name} limits", effect.breakdown_ci, "white"),
        )
        for text, points, face in kinds:
            if points and least <= points[name] <= top:
                marks.append((points[name], f"{text}: {at_most(points[name])}", COLOURS[name]))
                style = {"color": COLOURS[name], "mfc": face, "zorder": 5, "clip_on": False}
                axes.plot(points[name], effect.null, MARKERS[name], **style)  # type: ignore[arg-type]
    marks = sorted(mark for mark in marks if mark[0] <= top)
    inches = 0.85 * axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    places = np.sqrt([mark[0] / top for mark in marks])
    for (theta, text, colour), place, moved in zip(
        marks, places, _spread(places, _LABEL_SPACING / inches), strict=True
    ):
        axes.axvline(theta, color=colour, ls=":", lw=0.8)
        axes.plot(
            [place, moved], [1, 1.03], color=colour, lw=0.6, transform=axes.transAxes, clip_on=False
        )
        axes.text(
            moved,
            1.04,
            wrapped(text, 32, 1),
            color=colour,
            size=8,
            rotation=90,
            ha="center",
            va="bottom",
            transform=axes.transAxes,
        )


def _curve(axes: "Axes", setup: Setup, widest: Row, effect: Effect, sweep: Sweep) -> None:
    ratio, top = effect.query == "risk_ratio", sweep.bounds["theta"][-1]
    outer = sweep.limits or sweep.bounds
    view = _view(
        np.ravel([outer["information_lower"], outer["information_upper"]]), effect.null, ratio
    )

    def band(curve: dict[str, list[float]], name: str, **style: Any) -> None:
        lower, upper = (np.clip(curve[f"{name}_{side}"], *view) for side in ("lower", "upper"))
        axes.fill_between(curve["theta"], lower, upper, **style)

    for name in setup.assumptions:
        if sweep.limits:
            limits = f"{100 * (setup.level or 0):g}% limits, {setup.title(name)}"
            band(sweep.limits, name, facecolor=BANDS[name], label=limits)
        band(
            sweep.bounds,
            name,
            facecolor=FILLS[name],
            edgecolor=COLOURS[name],
            ls=LINES[name],
            label=setup.title(name),
        )
    for side in ("lower", "upper"):
        # Again, since the entropy band covers them at small budgets.
        axes.plot(
            sweep.bounds["theta"],
            sweep.bounds[f"information_{side}"],
            color=COLOURS["information"],
            lw=1,
        )
    axes.axhline(effect.null, color="black", lw=1, label=f"null, {effect.null:g}")
    for i, end in enumerate(end for end in (widest.lower, widest.upper) if view[0] < end < view[1]):
        axes.axhline(
            end, color="0.45", lw=1, ls="-.", label="" if i else setup.title(widest.assumption)
        )
    root_scale(axes, "x", top)
    axes.set(yscale="log" if ratio else "linear", ylim=view)
    axes.set(
        xlabel="theta, bits (square-root scale)", ylabel=wrapped(units(effect.query, setup), 44)
    )
    if ratio:
        _plain_ratios(axes.yaxis)
    _marks(axes, effect, setup, top)


def _forest(axes: "Axes", setup: Setup, rows: list[Row], effects: dict[str, Effect]) -> None:
    names, first = list(dict.fromkeys(row.assumption for row in rows)), next(iter(effects.values()))
    ratio = first.query == "risk_ratio"
    ends = np.array([[r.lower, r.upper, r.ci_lower, r.ci_upper] for r in rows])
    view = _view(ends.ravel(), first.null, ratio)
    if len(names) > 1:
        # Bounds under no assumption that would dwarf the rest run off the edges instead.
        near = _view(ends[1 :: len(names)].ravel(), first.null, ratio)
        view = near if np.ptp(view) > 4 * np.ptp(near) else view
    for place, name in enumerate(names):
        lower, upper, *limits = np.clip(ends[place :: len(names)].T, *view)
        heights = np.arange(len(effects)) + 0.22 * (place - (len(names) - 1) / 2)
        axes.hlines(heights, lower, upper, COLOURS[name], lw=6, label=setup.title(name))
        axes.plot([*lower, *upper], [*heights] * 2, "|", color=COLOURS[name], ms=6)
        if setup.level is not None:
            label = "" if place else f"{100 * setup.level:g}% limits"
            axes.hlines(heights, limits[0], limits[1], COLOURS[name], lw=1, label=label)
    observed = [row.observed for row in rows if row.assumption == "none"]
    label = "adjusted" if setup.adjust else "observed"
    axes.plot(observed, range(len(effects)), "D", color="black", mfc="white", ms=4, label=label)
    axes.axvline(first.null, color="black", lw=0.8)
    labels = []
    for group, effect in effects.items():
        points = " and ".join(map(at_most, (effect.breakdown_ci or effect.breakdown).values()))
        labels.append(f"{wrapped(group, 36)}\nbreakdown: {points} bits")
    axes.set_yticks(range(len(effects)), labels, size=9)
    at = "" if setup.theta is None else f", at theta = {setup.theta:.3g} bits"
    axes.set(xscale="log" if ratio else "linear", xlim=view, ylim=(len(effects) - 0.5, -0.5))
    if ratio:
        _plain_ratios(axes.xaxis)
    axes.set_xlabel(wrapped(units(first.query, setup) + at, 70))


def draw(findings: Findings, query: str, axes: "Axes | None") -> "Figure":
    """The picture of one contrast, on the user's `axes` or in a new figure."""
    setup, rows = findings.setup, [row for row in findings.rows if row.query == query]
    effects = {g.group: next(e for e in g.effects if e.query == query) for g in findings.groups}
    if setup.instrument and not setup.by and rows[1].status == "refuted":
        raise ValueError("there is no curve to plot, since no theta fits at this --leak")
    with drawing(axes, setup.headline(query), 2 + 0.75 * len(effects) if setup.by else 6) as own:
        if setup.by:
            _forest(own, setup, rows, effects)
        else:
            _curve(own, setup, rows[bool(setup.instrument)], effects[""], findings.sweeps[query]())
    return own.figure.figure
