"""The one list of the queries, by the names that reports, studies and the command line use.

It is apart from `queries` so that a name can be checked without importing JAX.
"""

from typing import NamedTuple


class Entry(NamedTuple):
    """What a name stands for."""

    query: str  # the class in `queries`
    contrast: bool  # it compares two treatment levels
    valued: bool = False  # it reads the outcome's values, where the others read an event
    conditional: bool = False  # it is about one group, so it has no exact limits


QUERIES = {
    "probability": Entry("Probability", contrast=False),
    "ate": Entry("ATE", contrast=True),
    "att": Entry("ATT", contrast=True, conditional=True),
    "pns": Entry("PNS", contrast=True),
    "pn": Entry("PN", contrast=True, conditional=True),
    "ps": Entry("PS", contrast=True, conditional=True),
    "risk_ratio": Entry("RiskRatio", contrast=True),
    "mean": Entry("Mean", contrast=False, valued=True),
    "mean_difference": Entry("ATE", contrast=True, valued=True),
}
# A study's outcomes have no values of their own.
STUDIED = tuple(name for name, entry in QUERIES.items() if not entry.valued)
