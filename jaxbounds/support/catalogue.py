"""The one list of the queries and assumptions, by the names that users give them.

It is apart from `queries` so that a name can be checked without importing JAX.
"""

import math
from collections.abc import Iterable
from typing import Any, Final, Literal, NamedTuple

# What is assumed, and how much of it: an amount by each assumption's name, and any `"leak"`.
# If only one end of a problem is wanted, `"side"` says which, and the other may assume nothing.
Amounts = dict[str, Any]
ThetaLimits = Literal["information", "entropy"]
MEANS = ("Probability", "Mean", "ATE", "ATT", "PolicyGain")  # and their differences


class AssumptionEntry(NamedTuple):
    """What an assumption's name stands for. A greater amount never gives a narrower interval."""

    argument: str  # by which users give its amount
    unit: str  # as an error words it
    least: float
    ample: float  # the amount that rules nothing out
    implies: tuple[str, ...] = ()  # the others that then hold, at the same amount
    serves: tuple[str, ...] | None = None  # the classes of query, if not all
    alone: bool = False  # it bounds with no theta too, and then needs no search


# Each has a file of its name in `engine/assumptions`. One comes after any that it implies.
ASSUMPTIONS: Final = {
    "information": AssumptionEntry("theta", "a budget in bits", 0, math.inf),
    "entropy": AssumptionEntry("theta", "a budget in bits", 0, math.inf, implies=("information",)),
    "outcome_r2": AssumptionEntry("outcome_r2", "a share from 0 to 1", 0, 1, serves=MEANS),
    "odds": AssumptionEntry(
        "gamma", "an odds ratio of 1 or more", 1, math.inf, serves=(*MEANS, "RiskRatio"), alone=True
    ),
}
# Theta stands for one of the first kind. Any of the further kind may be made beside it.
OF_THETA: Final = tuple(name for name, entry in ASSUMPTIONS.items() if entry.argument == "theta")
FURTHER: Final = tuple(name for name in ASSUMPTIONS if name not in OF_THETA)


def with_implied(name: str) -> tuple[str, ...]:
    """An assumption, after those that it implies."""
    return (*ASSUMPTIONS[name].implies, name)


def amounts_of(theta: Any, assumption: str = "information", **others: Any) -> Amounts:
    """The amounts when theta stands for this assumption. Any that is `None` is left out."""
    given = dict.fromkeys(with_implied(assumption), theta) | others
    return {name: amount for name, amount in given.items() if amount is not None}


def made(names: Iterable[str]) -> list[str]:
    """The assumptions among these names, from the weakest on."""
    present = set(names)
    return [name for name in ASSUMPTIONS if name in present]


def strongest_of_theta(amounts: Amounts) -> str:
    """The assumption that theta stands for in these amounts, or would if there were one."""
    return next((name for name in reversed(OF_THETA) if name in amounts), "information")


def are_alone(amounts: Amounts) -> bool:
    """Whether there are some amounts, and each can do without a theta."""
    return bool(amounts) and all(
        name in ASSUMPTIONS and ASSUMPTIONS[name].alone for name in amounts
    )


class Entry(NamedTuple):
    """What a query's name stands for."""

    query: str  # the class in `queries`
    title: str
    contrast: bool  # it compares two treatment levels
    valued: bool = False  # it reads the outcome's values, where the others read an event
    conditional: bool = False  # it weighs groups by the data, so it has no exact limits

    @property
    def of_means(self) -> bool:
        """Whether it is a mean or a difference of two, which `outcome_r2` serves."""
        return self.query in MEANS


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
    "late": Entry("ATE", "LATE", contrast=True, conditional=True),  # one ATE over another
}
# A study's outcomes have no values of their own, and it has no rule or instrument.
STUDIED = tuple(
    name
    for name, entry in QUERIES.items()
    if not entry.valued and name not in ("policy_gain", "late")
)


def ample_bits(levels: int) -> float:
    """A budget that rules nothing out.

    I(X; Z) cannot pass log2 of the treatment's levels, and one more bit frees the entropy bounds.
    """
    return math.log2(levels) + 1
