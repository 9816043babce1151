"""How a design refuses an option that it cannot serve."""

from collections.abc import Mapping


class Unserved(ValueError):
    """Options or data that are sound, but are not for this design."""


def refuse(reason: str, flags: Mapping[str, object]) -> None:
    """Raise if any of these flags has a value."""
    if flag := next((flag for flag, given in flags.items() if given), None):
        raise Unserved(f"{reason}, and cannot serve {flag}")
