"""The one list of the queries and assumptions, by the names that users give them.

It is apart from `queries` so that a name can be checked without importing JAX.
"""

import math
from typing import Final, Literal, NamedTuple

Assumption = Literal["information", "entropy"]
ASSUMPTIONS: Final = ("information", "entropy")


class Entry(NamedTuple):
    """What a name stands for."""

    query: str  # the class in `queries`
    title: str
    contrast: bool  # it compares two treatment levels
    valued: bool = False  # it reads the outcome's values, where the others read an event
    conditional: bool = False  # it weighs groups by the data, so it has no exact limits

    @property
    def of_means(self) -> bool:
        """Whether it is a mean or a difference of two, which `outcome_r2` serves."""
        return self.query in ("Probability", "Mean", "ATE", "ATT", "PolicyGain")


QUERIES = {
    "probability": Entry("Probability", "probability", contrast=False),
    "ate": Entry("ATE", "ATE", contrast=True),
    "att": Entry("ATT", "ATT", contrast=True, conditional=True),
    "pns": Entry("PNS", "PNS", contrast=True),
    "pn": Entry("PN", "PN", contrast=True, conditional=True),
    "ps": Entry("PS", "PS", contrast=True, conditional=True),
    "risk_ratio": Entry("RiskRatio", "risk ratio", contrast=True),
    "mean": Entry("Mean", "mean", contrast=False, valued=True),
    "mean_difference": Entry("ATE", "mean difference", contrast=True, valued=True),
    "policy_gain": Entry("PolicyGain", "rule's gain", contrast=True, conditional=True),
}
# A study's outcomes have no values of their own, and it has no rule.
STUDIED = tuple(
    name for name, entry in QUERIES.items() if not entry.valued and name != "policy_gain"
)


def ample_bits(levels: int) -> float:
    """A budget that rules nothing out.

    I(X; Z) cannot pass log2 of the treatment's levels, and one more bit frees the entropy bounds.
    """
    return math.log2(levels) + 1
