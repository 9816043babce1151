"""The options of an analysis, checked before any data is read."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbounds.api import checks
from jaxbounds.reading.spelling import tidy

MAX_LEVELS = 50
MAX_GROUPS = 100
MAX_STRATA = 1_000  # over all the groups
MAX_CELLS = 20_000  # groups x strata x treatments x outcomes


def bits(law: np.ndarray) -> float:
    """The entropy of counts or probabilities of any shape."""
    shares = law[law > 0] / law.sum()
    return float(-(shares * np.log2(shares)).sum()) + 0.0


def names(value: Any) -> tuple[str, ...]:
    """One name or several, without repeats."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(dict.fromkeys(map(tidy, value if several else () if value is None else [value])))


def budget(theta: Any, prevalence: Any, confounder: Any) -> float | None:
    """Theta in bits, from whichever one of its three forms was given."""
    if sum(form is not None for form in (theta, prevalence, confounder)) > 1:
        raise ValueError("give only one of --theta, --prevalence and --confounder")
    if prevalence is not None:
        if not (isinstance(prevalence, numbers.Real) and 0 <= float(prevalence) <= 1):
            raise ValueError(
                f"--prevalence must be a share from 0 to 1 (5% is 0.05), but is {prevalence!r}"
            )
        confounder = [prevalence, 1 - prevalence]
    if confounder is not None:
        law = np.asarray(checks.numbers("--confounder", confounder), float)
        if not (law.ndim == 1 and len(law) > 1 and (law >= 0).all() and 0 < law.sum() < math.inf):
            raise ValueError(
                f"--confounder must be two or more shares or counts, but is {confounder!r}"
            )
        if (law % 1).any() and not (abs(law.sum() - 1) < 0.02 or abs(law.sum() - 100) < 2):
            raise ValueError(
                f"the shares in --confounder sum to {law.sum():g}, not 1; list every state"
            )
        return bits(law)
    if theta is not None and not (isinstance(theta, numbers.Real) and 0 <= float(theta) < math.inf):
        raise ValueError(f"--theta must be a finite number of bits, not negative, but is {theta!r}")
    return None if theta is None else float(theta)


@dataclass(frozen=True)
class Columns:
    """Which columns play which part, and how to read them."""

    treatment: str
    outcome: str
    weights: str | None
    by: tuple[str, ...]
    adjust: tuple[str, ...]
    benchmark: tuple[str, ...]
    cut: Mapping[str, Any]
    missing: tuple[str, ...]
    decimal: str | None

    def __post_init__(self) -> None:
        checks.choice("--decimal", self.decimal or ".", (".", ","))
        parts = [*self.factors, *names(self.weights), *self.benchmark]
        for name in parts:
            if not name or parts.count(name) > 1:
                raise ValueError(f"column {name!r} must be named, and play only one part")
        for name, edges in self.cut.items():
            if name.casefold() not in {
                part.casefold() for part in (*self.factors, *self.benchmark)
            }:
                raise ValueError(f"--cut names {name!r}, which this analysis does not use")
            edges = np.ravel(checks.numbers(f"--cut {name}", edges))
            if not (
                0 < len(edges) < MAX_LEVELS
                and np.isfinite(edges).all()
                and (np.diff(edges) > 0).all()
            ):
                raise ValueError(
                    f"--cut {name} needs 1 to {MAX_LEVELS - 1} finite edges in rising order"
                )

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns that index the table."""
        return (*self.by, *self.adjust, self.treatment, self.outcome)

    def edges(self, name: str) -> list[float] | None:
        """Where to cut a column, if anywhere."""
        found = [v for k, v in self.cut.items() if k.casefold() == name.casefold()]
        return np.ravel(found[0]).astype(float).tolist() if found else None
