"""The balance plot: each covariate's standardised difference, before and after weighting."""

from typing import TYPE_CHECKING

from jaxbounds.workflow.findings import Findings
from jaxbounds.workflow.report.canvas import drawing, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

USUAL_LIMIT = 0.1  # under which a difference is commonly taken as negligible
MOST_LINES = 100
LINE_INCHES = 0.22


def draw(findings: Findings, axes: "Axes | None") -> "Figure":
    """The plot, on the user's `axes` or in a new figure. The least balanced are at the top."""
    lines = [
        (", ".join(filter(None, (section.group.group, each.covariate))), each)
        for section in findings.sections
        for each in section.group.balance
    ]
    if not lines:
        raise ValueError("a balance plot needs --adjust, and no --instrument")
    setup = findings.setup
    title = f"Balance of {setup.treatment} ({setup.treated} against {setup.control})"
    if len(lines) > MOST_LINES:
        title += f": the worst {MOST_LINES} of {len(lines):,} after weighting"
        lines = sorted(lines, key=lambda line: abs(line[1].after))[-MOST_LINES:]
    lines.sort(key=lambda line: abs(line[1].before))
    places = range(len(lines))
    with drawing(axes, title, 2 + LINE_INCHES * len(lines)) as own:
        before, after = zip(*((each.before, each.after) for _, each in lines), strict=True)
        own.hlines(places, before, after, "0.85", lw=1)
        own.plot(before, places, "o", color="#a33f00", mfc="white", label="before weighting")
        own.plot(after, places, "o", color="#0072b2", label="after weighting")
        own.axvline(0, color="black", lw=0.8)
        own.axvline(-USUAL_LIMIT, color="0.45", lw=1, ls=":")
        own.axvline(
            USUAL_LIMIT, color="0.45", lw=1, ls=":", label=f"the usual limit, {USUAL_LIMIT}"
        )
        own.set_yticks(places, [wrapped(name, 40, 1) for name, _ in lines], size=9)
        own.set(xlabel="standardised difference", ylim=(-0.7, len(lines) - 0.3))
    return own.figure.figure
