"""Choose the treated and control levels and the outcome of interest."""

from dataclasses import dataclass

from jaxbounds.support.labels import listing
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.options import Request, Roles
from jaxbounds.workflow.reading.levels import Level, strays
from jaxbounds.workflow.reading.ordering import leaning
from jaxbounds.workflow.reading.spelling import meant


@dataclass(frozen=True)
class Contrast:
    """Positions among the levels, and notes on any that were guessed."""

    treated: int
    control: int
    event: tuple[int, ...]  # empty for a continuous outcome
    notes: list[str]


def position_of(option: str, value: object, column: str, levels: list[Level]) -> int:
    """The position of the level that has this code or label."""
    keys = [level.key for level in levels]
    for key in meant(value, {level.key: level.label for level in levels}):
        if key in keys:
            return keys.index(key)
    labels = listing([level.label for level in levels])
    raise ValueError(f"{option} {value!r} is not a level of {column!r}, which has {labels}")


def _leanings(levels: list[Level]) -> list[int]:
    labels = [level.label for level in levels]
    return [leaning(label, labels) for label in labels]


def _preference(column: str, levels: list[Level]) -> list[int]:
    """Positions from the likeliest control to the likeliest treatment or event."""
    if len(levels) < 2:
        raise ValueError(
            f"column {column!r} has the single level {levels[0].label!r}; two are needed"
        )
    ranked = all(level.ranked for level in levels)
    leanings = _leanings(levels)
    odd = set() if ranked else strays([level.key for level in levels])
    real = [i for i, level in enumerate(levels) if level.key not in odd and not level.is_suspect]
    order = real if len(real) > 1 else list(range(len(levels)))
    return order if ranked else sorted(order, key=leanings.__getitem__)


def _guessed(column: str, levels: list[Level], high: int, low: int, flag: str) -> list[str]:
    """A note, if only the alphabet put `high` after `low`, or their words say otherwise."""
    leanings = _leanings(levels)
    ranked = levels[high].ranked and levels[low].ranked
    part = "treated" if flag == "--treated" else "the event"
    taken = f"{levels[high].label!r} is taken as {part}"
    turn = f"{flag} {levels[low].label!r}"
    if levels[high].order_lost:
        return [
            f"Warning: {column!r} was saved as an ordered category, but Parquet has not kept the "
            f"order, so the sign may be the reverse of yours. {taken}. To turn that round, give "
            f"{turn}."
        ]
    if leanings[high] > leanings[low] or (ranked and leanings[high] == leanings[low]):
        return []
    reason = "its order in the source" if ranked else "the alphabet alone"
    return [f"In {column!r}, {taken}, by {reason}. To turn that round, give {turn}."]


def _event(data: Dataset, name: str, request: Request) -> tuple[list[int], list[str]]:
    if name not in data.levels:
        if request.event:
            raise ValueError(
                f"--event needs levels, but {name!r} is continuous; leave it out, or give "
                f"--cut {name}=EDGE"
            )
        return [], []
    levels = data.levels[name]
    order = _preference(name, levels)
    if not request.event and len(levels) > 2 and not levels[0].order_lost:
        return order[-1:], [
            f"Of the {len(levels)} levels of {name!r}, {levels[order[-1]].label!r} is taken as the "
            f"event. Ask about others with --event {levels[order[0]].label!r}, which can be "
            "repeated."
        ]
    if not request.event:
        return order[-1:], _guessed(name, levels, order[-1], order[0], "--event")
    chosen = sorted({position_of("--event", value, name, levels) for value in request.event})
    if len(chosen) == len(levels):
        raise ValueError(f"--event names every level of {name!r}; leave one out")
    return chosen, []


def choose(data: Dataset, roles: Roles, request: Request) -> Contrast:
    """The user's choices, with defaults for the rest."""
    name = roles.treatment
    levels = data.levels[roles.treatment]
    order = _preference(name, levels)
    high, low = (
        None if value is None else position_of(option, value, name, levels)
        for option, value in (("--treated", request.treated), ("--control", request.control))
    )
    guessed = high is None and low is None
    high = next(i for i in reversed(order) if i != low) if high is None else high
    low = next(i for i in order if i != high) if low is None else low
    if high == low:
        raise ValueError(f"--treated and --control are both {levels[high].label!r}")
    event, notes = _event(data, roles.outcome, request)
    notes = (_guessed(name, levels, high, low, "--treated") if guessed else []) + notes
    return Contrast(high, low, tuple(event), notes)
