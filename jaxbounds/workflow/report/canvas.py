"""What the pictures share: a figure, labels that stay text, and square-root axes."""

import contextlib
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.support.extras import require
from jaxbounds.support.figures import leave_open
from jaxbounds.workflow.findings import Setup
from jaxbounds.workflow.report.escaping import printable


def wrapped(text: str, width: int, lines: int = 3) -> str:
    """Printable, and cut to so many lines."""
    text = printable(text)
    return (
        textwrap.fill(text, width, max_lines=lines, placeholder="...")
        if len(text) > width
        else text
    )


def units(query: str, setup: Setup) -> str:
    """A contrast's name, for its axis."""
    entry = QUERIES[query]
    if not (event := setup.event_of(query)):
        return f"{entry.title}, in units of {setup.outcome}"
    if entry.query in ("ATE", "ATT", "PolicyGain"):
        return f"{entry.title}: change in P({event})"
    return f"{entry.title} for {event}"


def root_scale(axes: Any, name: str, top: float) -> None:
    """Bounds start out straight in the root of a budget, and small budgets so get room."""
    functions = (lambda t: np.sign(t) * np.sqrt(np.abs(t))), (lambda root: root * np.abs(root))
    getattr(axes, f"set_{name}scale")("function", functions=functions)
    ticks = sorted({float(f"{top * share**2:.1g}") for share in np.linspace(0, 0.98, 7)})
    # Rounding can bring two ticks so close that their labels meet.
    ticks = [a for a, b in zip(ticks, [*ticks[1:], np.inf], strict=True) if b > 1.2 * a]
    getattr(axes, f"set_{name}ticks")(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(**{f"{name}lim": (0, top)})


@contextlib.contextmanager
def drawing(axes: Any, title: str, height: float = 5.2) -> Iterator[Any]:
    """The user's `axes` or a new figure's, with a legend once the block has drawn on them."""
    pyplot = require("matplotlib.pyplot", "plot")
    # Not `rc_context`, which would also undo the interactive mode that a first figure turns on.
    before = {name: pyplot.rcParams[name] for name in ("text.parse_math", "text.usetex")}
    pyplot.rcParams.update(dict.fromkeys(before, False))
    try:
        if axes is not None:
            yield axes
            axes.legend(fontsize=8)
            return
        figure, axes = pyplot.subplots(figsize=(7.5, height), layout="constrained")
        yield axes
        figure.suptitle(wrapped(title, 80), size=11)
        figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
        leave_open(figure)
    finally:
        pyplot.rcParams.update(before)
