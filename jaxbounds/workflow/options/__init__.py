"""Every option of an analysis, declared once for Python and the command line, and checked early."""

import copy
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any

import numpy as np

from jaxbounds.support.arguments import choice, whole
from jaxbounds.workflow.options.fields import MAX_LEVELS, option, plain, real, several
from jaxbounds.workflow.options.request import Request
from jaxbounds.workflow.options.roles import Roles
from jaxbounds.workflow.reading.spelling import tidy

__all__ = ["MAX_LEVELS", "Options", "Request", "Roles"]


@dataclass
class Reading:
    """How to read the source."""

    cut: Any = option(None, "COL=EDGE,...", "Cut a column at these numbers, or at these labels.")
    missing: Any = option((), "TEXT", "A cell value that means missing. Blank cells always do.")
    keep_incomplete: bool = option(
        False, "", "Keep a row with a blank covariate, and take the blank as a value of its own."
    )
    attrition: bool = option(
        False, "", "Keep a row with a blank outcome, and bound the effect for everybody."
    )
    decimal: str | None = option(None, (".", ","), "The decimal mark, if it is ambiguous.")
    encoding: str | None = option(None, "NAME", "The text encoding, if it is not detected.")
    sheet: str | None = option(None, "NAME", "The Excel sheet, if several have the columns.")

    def __post_init__(self) -> None:
        for name in ("keep_incomplete", "attrition"):
            if (given := getattr(self, name)) not in (True, False):
                raise ValueError(f"{name} must be True or False, but is {given!r}")
        choice("--decimal", self.decimal or ".", (".", ","))
        if not isinstance(self.cut or {}, Mapping):
            raise ValueError(f"cut must be like {{'age': [40, 65]}}, but is {self.cut!r}")
        self.missing = several(self.missing)
        self.cut = {
            tidy(name): tuple(
                str(e) if isinstance(e, date | time | timedelta) else e for e in several(edges)
            )
            for name, edges in (self.cut or {}).items()
        }
        for name, edges in self.cut.items():
            # An edge that is a label is checked once the column's labels are known.
            known = [real(edge) for edge in edges if not isinstance(edge, str)]
            rising = known == sorted(set(known)) and all(map(math.isfinite, known))
            if not (rising and 0 < len(edges) < MAX_LEVELS):
                raise ValueError(
                    f"--cut {name} needs 1 to {MAX_LEVELS - 1} finite edges in rising order"
                )

    def edges(self, name: str) -> list[Any] | None:
        """Where to cut a column, if anywhere."""
        return next((v for k, v in self.cut.items() if k.casefold() == name.casefold()), None)


KINDS = ("exact", "melded", "bootstrap", "none")


@dataclass
class Uncertainty:
    """How to allow for sampling error."""

    confidence: str = option(
        "exact", KINDS, "The kind of confidence interval. Where none is exact, it is melded."
    )
    level: float = option(0.95, "SHARE", "Its level, from 0.5 to 0.999.")
    seed: int = option(0, "N", "The seed of all that is random.")

    def __post_init__(self) -> None:
        choice("--confidence", self.confidence, KINDS)
        if not 0.5 <= real(self.level) <= 0.999:
            raise ValueError(f"--level must be from 0.5 to 0.999, but is {self.level!r}")
        self.level = real(self.level)
        self.seed = whole("--seed", plain(self.seed), 0, 2**32 - 1)


MODELS = ("strata", "linear", "splines", "boosting")


@dataclass
class Fitting:
    """How to adjust for the covariates."""

    model: Any = option(
        None, MODELS, "By default strata where they fit, and else linear unless others beat it."
    )
    folds: int = option(5, "N", "The folds for cross-fitting the models.")
    repeats: int = option(
        1, "N", "Deal the folds so many times, and report the median with a wider error."
    )

    def __post_init__(self) -> None:
        self.folds = whole("--folds", plain(self.folds), 2, 100)
        self.repeats = whole("--repeats", plain(self.repeats), 1, 100)
        if self.model is None or isinstance(self.model, str):
            choice("--model", "linear" if self.model is None else self.model, MODELS)
            return
        is_pair = isinstance(self.model, tuple | list) and len(self.model) == 2
        if not (is_pair and all(hasattr(estimator, "fit") for estimator in self.model)):
            raise ValueError(
                "model must be a name, or a pair of scikit-learn estimators for the treatment "
                f"and the outcome, but is {self.model!r}"
            )
        self.model = tuple(self.model)


@dataclass
class Options:
    """All the options, by what they describe."""

    roles: Roles
    request: Request
    fitting: Fitting
    uncertainty: Uncertainty
    reading: Reading

    def __post_init__(self) -> None:
        roles, request = self.roles, self.request
        if "policy_gain" in request.queries and not roles.policy:
            raise ValueError("--query policy_gain needs a --policy")
        if not roles.instrument and (request.leak or "late" in request.queries):
            flag = "--leak" if request.leak else "--query late"
            raise ValueError(f"{flag} needs an --instrument")

    @classmethod
    def declared(cls) -> Iterator[dataclasses.Field[Any]]:
        """Each option's field."""
        for group in dataclasses.fields(cls):
            fields = dataclasses.fields(group.type)  # type: ignore[arg-type]
            yield from (field for field in fields if field.metadata)

    @classmethod
    def of(cls, given: Mapping[str, Any], function: str = "analyze") -> "Options":
        """Sort the arguments of `analyze` into their groups."""
        if unknown := given.keys() - {each.name for each in cls.declared()}:
            raise TypeError(f"{function}() got an unexpected keyword argument {min(unknown)!r}")

        def filled(group: Any) -> Any:
            names = (each.name for each in dataclasses.fields(group))
            return group(**{name: given[name] for name in names if name in given})

        return cls(*(filled(group.type) for group in dataclasses.fields(cls)))

    def with_model(self, model: Any) -> "Options":
        """The same options, as if this `--model` had been given."""
        return dataclasses.replace(self, fitting=dataclasses.replace(self.fitting, model=model))

    def asking(self, **changes: Any) -> "Options":
        """The same options, with these changes to the request, which must need no checking."""
        # Not by `replace`, which would find both a theta and the prevalence that it came from.
        request = copy.copy(self.request)
        vars(request).update(changes)
        return dataclasses.replace(self, request=request)

    def with_roles(self, **changes: Any) -> "Options":
        """The same options, with other columns in these parts."""
        return dataclasses.replace(self, roles=dataclasses.replace(self.roles, **changes))

    def adjusted_for(self, name: str) -> "Options":
        """The same options, with this column among the covariates unless it makes subgroups."""
        adjust = self.roles.adjust if name in self.roles.by else (*self.roles.adjust, name)
        return self.with_roles(adjust=adjust)

    def for_repeat(self, repeat: int) -> "Options":
        """The options of one deal of the folds, which no other seed's deals share."""
        if repeat == 0:
            return self
        seed = int(np.random.SeedSequence([self.uncertainty.seed, repeat]).generate_state(1)[0])
        return dataclasses.replace(
            self, uncertainty=dataclasses.replace(self.uncertainty, seed=seed)
        )

    def among(self, header: Sequence[object]) -> "Options":
        """The options, checked against a file's columns."""
        roles = self.roles.among(header)
        used = {name.casefold() for name in (*roles.factors, *roles.extras)}
        for name in self.reading.cut:
            if name.casefold() not in used:
                raise ValueError(f"--cut names {name!r}, which this analysis does not use")
        if self.request.continuous and self.reading.edges(roles.outcome) is not None:
            raise ValueError(f"{roles.outcome!r} cannot be both cut and continuous; give one")
        return dataclasses.replace(self, roles=roles)

    @property
    def uses_strata(self) -> bool:
        """Whether rows that were kept are adjusted by strata, and not by models."""
        return self.fitting.model == "strata" or not (self.roles.adjust or self.roles.within)

    @property
    def offers_att(self) -> bool:
        """Whether the study's design leaves the ATT to be asked."""
        return not (self.reading.attrition or self.roles.uptake)

    @property
    def need_rows(self) -> bool:
        """Whether they ask for something that counting alone cannot give."""
        roles = self.roles
        model = self.fitting.model
        if roles.instrument:
            return False
        if roles.design or self.request.continuous or model is not None:
            return bool(roles.design or self.request.continuous) or model != "strata"
        adjusted = any(name in roles.adjust for group in roles.benchmark for name in group)
        return adjusted or bool(roles.categorical) or self.fitting != Fitting()
