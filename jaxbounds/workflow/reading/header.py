"""Find the columns that the user named."""

import difflib
import itertools
import re
from collections.abc import Iterable, Sequence

from jaxbounds.support.labels import listing
from jaxbounds.workflow.reading.spelling import tidy

HEADER_SEARCH_ROWS = 100


def _matches(header: Sequence[object], name: str) -> list[int]:
    names = [tidy(cell) for cell in header]
    wanted = tidy(name)
    exact = [i for i, cell in enumerate(names) if cell == wanted]
    return exact or [i for i, cell in enumerate(names) if cell.casefold() == wanted.casefold()]


def parts_of(header: Sequence[object], name: str, mark: str) -> list[str]:
    """The names that `mark` separates, unless a column has the whole as its name."""
    parts = [tidy(part) for part in name.split(mark) if tidy(part)]
    return [name] if _matches(header, name) or not parts else parts


def likeness(row: Sequence[object], wanted: Sequence[str]) -> tuple[int, float, int]:
    """A sort key for how much `row` looks like the header: names found, nearness, width."""
    cells = [cell.casefold() for cell in map(tidy, row) if cell]
    names = [tidy(name).casefold() for name in wanted]
    found = sum(
        name in cells or all(tidy(part) in cells for part in re.split("[,+]", name) if tidy(part))
        for name in names
    )
    near = found == len(names) or any(difflib.get_close_matches(n, cells, 1, 0.75) for n in names)
    return found, near and len(cells) > 1, len(cells)


def find_header(
    rows: Iterable[Sequence[object]], wanted: Sequence[str]
) -> tuple[tuple[float, ...], int]:
    """The likeness and position of the first row that is most like the header."""
    best: tuple[tuple[float, ...], int] = ((0, 0, 0), 0)
    for position, row in enumerate(itertools.islice(rows, HEADER_SEARCH_ROWS)):
        if (score := likeness(row, wanted)) > best[0]:
            best = score, position
        if score[0] == len(wanted):
            break
    return best


def locate(header: Sequence[object], wanted: Sequence[str]) -> list[int]:
    """The position of each wanted column, whatever its letter case and spacing."""
    positions = []
    for name in wanted:
        found = _matches(header, name)
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are called {name!r}; rename all but one")
        if not found:
            known = {cell.casefold(): cell for cell in map(tidy, header) if cell}
            near = [known[k] for k in difflib.get_close_matches(name.casefold(), known, 3, 0.5)]
            if near:
                raise ValueError(f"no column {name!r}; did you mean {listing(near, ' or ')}?")
            raise ValueError(f"no column {name!r}; the columns are {listing(list(known.values()))}")
        positions.append(found[0])
    return positions
