"""The report's sentences."""

from decimal import ROUND_FLOOR, Context

from jaxbounds.analysis.findings import ASSUMPTIONS, Row, Setup


def at_most(value: float) -> str:
    """Three significant digits, rounded down: a breakdown point must not be overstated."""
    return f"{float(Context(3, ROUND_FLOOR).create_decimal(value)):.3g}"


def title(row: Row, setup: Setup) -> str:
    """A row's query, in a few characters."""
    if row.query == "probability":
        return f"P({row.y} | do {row.x})"
    if row.query == "mean":
        return f"mean {setup.outcome} | do {row.x}"
    return row.query.replace("_", " ") if "_" in row.query else row.query.upper()


def conclude(
    setup: Setup,
    effect: dict[str, Row],
    breakdown: dict[str, float],
    prevalence: float,
    lean: float,
) -> str:
    """Whether the sign of the ATE is settled, judged by its confidence limits if it has any.

    `lean` is a value of the ATE that needs no confounding.
    """
    sampled = setup.level is not None
    basis = (
        f"With {100 * (setup.level or 0):g}% confidence" if sampled else "Ignoring sampling error"
    )

    def sign(row: Row) -> int:
        lower, upper = (row.ci_lower, row.ci_upper) if sampled else (row.lower, row.upper)
        return (lower > 0) - (upper < 0)

    signs = {a: sign(effect[a]) for a in ASSUMPTIONS if a in effect}
    if not any(breakdown.values()) and not any(signs.values()):
        return f"{basis}, the sign of the effect is not settled, even with no confounding."
    direction = "positive" if lean > 0 else "negative"
    share = at_most(100 * prevalence)
    needs = f"to unsettle it, a binary confounder would have to be in at least {share}% of people"
    if setup.theta is None:
        limit = f"under {at_most(breakdown['entropy'])} bits of entropy"
        return f"{basis}, the effect is {direction} if the confounder has {limit}; {needs}."
    at = f"at theta = {setup.theta:.3g}"
    if not any(signs.values()):
        return f"{basis}, the sign of the effect is not settled {at}; {needs}, which that allows."
    under = "either assumption" if all(signs.values()) else "entropy, but not under information"
    return f"{basis}, the sign is settled {at}: the effect is {direction} under {under}; {needs}."


def cautions(rows: list[Row], setup: Setup) -> list[str]:
    """Where an assumption buys nothing, a query is undefined, or the solver stopped early."""

    def named(chosen: list[Row]) -> str:
        titles = list(
            dict.fromkeys(title(r, setup) + (f" in {r.group}" if r.group else "") for r in chosen)
        )
        return "; ".join(titles[:4]) + (f"; and {len(titles) - 4} more" if len(titles) > 4 else "")

    notes = []
    widest = [row for row in rows if row.assumption == "none"]
    for assumption in () if setup.theta is None else ASSUMPTIONS:
        pairs = zip((row for row in rows if row.assumption == assumption), widest, strict=True)
        idle = [r for r, w in pairs if r.lower <= w.lower + 1e-9 and r.upper >= w.upper - 1e-9]
        if idle:
            what = "any query" if len(idle) == len(widest) else named(idle)
            notes.append(
                f"Theta is above the threshold: the {assumption} assumption "
                f"buys nothing for {what}."
            )
    if undefined := [row for row in rows if row.status == "undefined"]:
        notes.append(f"Undefined, because what it divides by is zero: {named(undefined)}.")
    if loose := [row for row in rows if row.status == "unconverged"]:
        notes.append(f"Valid, but up to {max(r.gap for r in loose):.1g} too wide: {named(loose)}.")
    return notes
