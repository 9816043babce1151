"""Choose the treated and control levels and the outcome of interest."""

from dataclasses import dataclass

from jaxbounds.analysis.dataset import Dataset
from jaxbounds.analysis.options import Question, Roles
from jaxbounds.reading.header import listing
from jaxbounds.reading.levels import strays
from jaxbounds.reading.spelling import key_of, tidy

_FIRST = ("no", "false", "none", "never", "control", "placebo", "untreated", "unexposed", "low")
_LAST = ("yes", "true", "treated", "treatment", "exposed", "high")


@dataclass(frozen=True)
class Contrast:
    """Positions among the levels."""

    treated: int
    control: int
    event: tuple[int, ...]  # empty for a continuous outcome


def _find(option: str, value: object, column: str, labels: list[str]) -> int:
    keys, key = [key_of(label) for label in labels], key_of(tidy(value))
    if key not in keys:
        raise ValueError(
            f"{option} {value!r} is not a level of {column!r}, which has {listing(labels)}"
        )
    return keys.index(key)


def _preference(column: str, labels: list[str]) -> list[int]:
    """Positions from the likeliest control to the likeliest treatment or event."""
    if len(labels) < 2:
        raise ValueError(f"column {column!r} has the single level {labels[0]!r}; two are needed")
    keys = [key_of(label) for label in labels]
    real = [i for i, key in enumerate(keys) if key not in strays(keys)]
    candidates = real if len(real) > 1 else range(len(keys))
    return sorted(candidates, key=lambda i: (keys[i] in _LAST) - (keys[i] in _FIRST))


def choose(data: Dataset, roles: Roles, question: Question) -> Contrast:
    """The user's choices, with defaults for the rest."""
    xs = data.labels(roles.treatment)
    order = _preference(roles.treatment, xs)
    high, low = (
        None if value is None else _find(option, value, roles.treatment, xs)
        for option, value in (("--treated", question.treated), ("--control", question.control))
    )
    high = next(i for i in reversed(order) if i != low) if high is None else high
    low = next(i for i in order if i != high) if low is None else low
    if high == low:
        raise ValueError(f"--treated and --control are both {xs[high]!r}")
    if roles.outcome not in data.levels:
        if question.event:
            raise ValueError(
                f"--event needs levels, but {roles.outcome!r} is continuous; leave it out, or give "
                f"--cut {roles.outcome}=EDGE"
            )
        return Contrast(high, low, ())
    ys = data.labels(roles.outcome)
    default = _preference(roles.outcome, ys)[-1:]
    chosen = sorted({_find("--event", value, roles.outcome, ys) for value in question.event})
    if len(chosen) == len(ys):
        raise ValueError(f"--event names every level of {roles.outcome!r}; leave one out")
    return Contrast(high, low, tuple(chosen or default))
