"""Levels that are given by their labels."""

from collections.abc import Callable, Sequence
from typing import Any


def listing(labels: Sequence[str], joint: str = ", ") -> str:
    """The first few labels, quoted, for a message."""
    shown = [repr(label if len(label) <= 60 else label[:57] + "...") for label in labels[:12]]
    return joint.join(shown) + (f" and {len(labels) - 12:,} more" if len(labels) > 12 else "")


def positions(
    name: str, given: Any, labels: list[str], of_number: Callable[[Any], Any] = lambda same: same
) -> Any:
    """A level or several, with its position in place of each label. Any other is `of_number`'s."""
    if isinstance(given, list | tuple | set | frozenset):
        ordered = sorted(given, key=str) if isinstance(given, set | frozenset) else given
        return [positions(name, each, labels, of_number) for each in ordered]
    if not isinstance(given, str):
        return of_number(given)
    if not labels:
        raise ValueError(
            f"{name} is {given!r}, but this table has no labels; give a position from 0, or a "
            "pandas frame such as pd.crosstab gives"
        )
    if labels.count(given) != 1:
        raise ValueError(f"{name} is {given!r}, but must be one of {listing(labels)}")
    return labels.index(given)
