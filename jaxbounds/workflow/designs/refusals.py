"""How a design refuses an option that it cannot serve."""

from collections.abc import Mapping


def first_given(flags: Mapping[str, object]) -> str | None:
    """The first of these flags that has a value."""
    return next((flag for flag, given in flags.items() if given), None)


def refuse(reason: str, flags: Mapping[str, object]) -> None:
    """Raise if any of these flags has a value."""
    if flag := first_given(flags):
        raise ValueError(f"{reason}, and cannot serve {flag}")
