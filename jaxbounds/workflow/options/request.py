"""The options that say what is asked."""

import math
from dataclasses import dataclass
from typing import Any

from jaxbounds.support.arguments import choice
from jaxbounds.support.catalogue import ASSUMPTIONS, FURTHER, QUERIES, Amounts, AssumptionEntry
from jaxbounds.workflow.options.fields import (
    MAX_LEVELS,
    flag_of,
    names,
    option,
    plain,
    real,
    reals,
    several,
)


def _bits(flag: str, value: Any) -> float:
    if not 0 <= (bits := real(value)) < math.inf:
        raise ValueError(f"{flag} must be a finite number of bits, not negative, but is {value!r}")
    return bits


@dataclass
class Request:
    """What is asked, and at what budget."""

    theta: float | None = option(
        None, "BITS", "The most mutual information between confounder and treatment."
    )
    prevalence: float | None = option(
        None, "SHARE", "Set theta from how common a binary confounder is."
    )
    confounder: Any = option(None, "P,P,...", "Set theta from the shares of a confounder's states.")
    outcome_r2: float | None = option(
        None, "SHARE", "The most that the confounder explains of the outcome's remaining variance."
    )
    gamma: float | None = option(
        None, "NUMBER", "The most that the confounder multiplies anybody's odds of treatment."
    )
    leak: float = option(0.0, "BITS", "The most that the instrument tells of the confounder.")
    treated: Any = option(None, "LEVEL", "The treated level. The report says which it used.")
    control: Any = option(None, "LEVEL", "The control level.")
    event: Any = option(None, "LEVEL", "The outcome level of interest.", many=True)
    queries: Any = option((), tuple(QUERIES), "A further query.", flag="--query")
    null: float | None = option(
        None, "NUMBER", "The smallest effect that matters. By default 0, or 1 for a risk ratio."
    )
    multiples: Any = option((1,), "P,P,...", "Multiples of each benchmark's strength, as in 1,2,3.")
    continuous: bool | None = option(
        None,
        "",
        f"Take the outcome as a number, as it is past {MAX_LEVELS} levels or if few repeat.",
    )
    outcome_range: Any = option(
        None, "LOW,HIGH", "All that a continuous outcome could be. By default the sample's range."
    )

    details: bool = option(False, "", "Also print each arm, the diagnostics and notes on method.")

    def _check_outcome(self) -> None:
        if self.continuous not in (None, True, False):
            raise ValueError(f"continuous must be True or False, but is {self.continuous!r}")
        if self.outcome_range is None:
            return
        ends = reals(self.outcome_range)
        if not (len(ends) == 2 and -1e100 < ends[0] < ends[1] < 1e100):
            raise ValueError(
                "--outcome-range must be two finite numbers, LOW,HIGH, but is "
                f"{self.outcome_range!r}"
            )
        if self.continuous is False:
            raise ValueError("--outcome-range is for a continuous outcome")
        self.outcome_range = tuple(ends)
        self.continuous = True

    @property
    def further(self) -> Amounts:
        """The amount of each further assumption that is made."""
        given = {name: getattr(self, ASSUMPTIONS[name].argument) for name in FURTHER}
        return {name: amount for name, amount in given.items() if amount not in (None, math.inf)}

    @property
    def alone(self) -> Amounts:
        """Those of them that need no theta, and so have a row of their own."""
        return {name: amount for name, amount in self.further.items() if ASSUMPTIONS[name].alone}

    @property
    def beside_theta(self) -> Amounts:
        """Those that narrow all that is said of theta. With none given, those `alone` do not."""
        apart = self.alone if self.theta is None else {}
        return {name: amount for name, amount in self.further.items() if name not in apart}

    def _check_further(self, entry: AssumptionEntry) -> None:
        if (given := getattr(self, entry.argument)) is None:
            return
        flag = flag_of(entry.argument)
        for query in self.queries:
            if entry.serves and QUERIES[query].query not in entry.serves:
                served = ", ".join(k for k, each in QUERIES.items() if each.query in entry.serves)
                raise ValueError(f"{flag} serves {served}, but not --query {query}")
        if not entry.least <= (amount := real(given)) <= entry.ample:
            raise ValueError(f"{flag} must be {entry.unit}, but is {given!r}")
        setattr(self, entry.argument, amount)

    def __post_init__(self) -> None:
        self._check_outcome()
        if self.details not in (True, False):
            raise ValueError(f"details must be True or False, but is {self.details!r}")
        self.leak = _bits("--leak", self.leak)
        if self.null is not None:
            if not math.isfinite(null := real(self.null)):
                raise ValueError(f"--null must be a finite number, but is {self.null!r}")
            self.null = null
        multiples = tuple(dict.fromkeys(reals(self.multiples)))
        if not (multiples and all(0 < multiple < math.inf for multiple in multiples)):
            raise ValueError(f"--multiples must be positive numbers, but is {self.multiples!r}")
        self.multiples = multiples
        self.treated = plain(self.treated)
        self.control = plain(self.control)
        self.event = several(self.event)
        self.queries = names(self.queries)
        for name in self.queries:
            choice("--query", name, QUERIES)
        for name in FURTHER:
            self._check_further(ASSUMPTIONS[name])
        if sum(form is not None for form in (self.theta, self.prevalence, self.confounder)) > 1:
            raise ValueError("give only one of --theta, --prevalence and --confounder")
        if self.theta is not None:
            self.theta = _bits("--theta", self.theta)
        elif self.prevalence is not None or self.confounder is not None:
            law = self._law()
            shares = [part / sum(law) for part in law if part > 0]
            self.theta = 0.0 - sum(share * math.log2(share) for share in shares)

    def _law(self) -> list[float]:
        if self.prevalence is not None:
            if not 0 <= (share := real(self.prevalence)) <= 1:
                raise ValueError(
                    "--prevalence must be a share from 0 to 1 (5% is 0.05), "
                    f"but is {self.prevalence!r}"
                )
            return [share, 1 - share]
        law = reals(self.confounder)
        if not (len(law) > 1 and min(law) >= 0 and 0 < sum(law) < math.inf):
            raise ValueError(
                f"--confounder must be two or more shares or counts, but is {self.confounder!r}"
            )
        if any(part % 1 for part in law) and min(abs(sum(law) / s - 1) for s in (1, 100)) >= 0.02:
            raise ValueError(
                f"the shares in --confounder sum to {sum(law):g}, not 1; list every state"
            )
        return law
