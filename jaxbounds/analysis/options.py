"""Every option of an analysis, declared once for Python and the command line, and checked early."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field
from decimal import Decimal
from typing import Any

from jaxbounds.arguments import choice, whole
from jaxbounds.catalogue import QUERIES
from jaxbounds.reading.header import locate, parts_of
from jaxbounds.reading.spelling import tidy

MAX_LEVELS = 50


def option(default: Any, form: str | tuple[str, ...], text: str, **more: Any) -> Any:
    """A field. `form` is what its flag takes: a name for the value, or the choices."""
    return field(default=default, metadata={"form": form, "text": text, **more})


def plain(value: Any) -> Any:
    """A NumPy or JAX scalar as Python's own. A narrow float keeps its digits: 5.7 stays 5.7."""
    if getattr(value, "ndim", None) != 0:
        return value
    return float(str(value)) if "float" in str(value.dtype) else value.item()


def several(value: Any) -> tuple[Any, ...]:
    """No value, one or several, as a tuple. An array gives plain Python values."""
    if (
        isinstance(value, Iterable)
        and not isinstance(value, str | bytes)
        and getattr(value, "ndim", None) != 0
    ):
        return tuple(map(plain, value))
    return () if value is None else (plain(value),)


def names(value: Any) -> tuple[str, ...]:
    """One name or several, without repeats."""
    return tuple(dict.fromkeys(map(tidy, several(value))))


def _real(value: Any) -> float:
    """`value` as a float, or NaN if it is no number."""
    return float(value) if isinstance(value := plain(value), numbers.Real | Decimal) else math.nan


def _reals(value: Any) -> list[float]:
    return [_real(item) for item in several(value)]


@dataclass
class Reading:
    """How to read the source."""

    cut: Any = option(None, "COL=EDGE,...", "Cut a column at these numbers, or at these labels.")
    missing: Any = option((), "TEXT", "A cell value that means missing. Blank cells always do.")
    decimal: str | None = option(None, (".", ","), "The decimal mark, if it is ambiguous.")
    encoding: str | None = option(None, "NAME", "The text encoding, if it is not detected.")
    sheet: str | None = option(None, "NAME", "The Excel sheet, if several have the columns.")

    def __post_init__(self) -> None:
        choice("--decimal", self.decimal or ".", (".", ","))
        if not isinstance(self.cut or {}, Mapping):
            raise ValueError(f"cut must be like {{'age': [40, 65]}}, but is {self.cut!r}")
        self.missing = several(self.missing)
        self.cut = {tidy(name): several(edges) for name, edges in (self.cut or {}).items()}
        for name, edges in self.cut.items():
            # An edge that is a label is checked once the column's labels are known.
            known = [_real(edge) for edge in edges if not isinstance(edge, str)]
            rising = known == sorted(set(known)) and all(map(math.isfinite, known))
            if not (rising and 0 < len(edges) < MAX_LEVELS):
                raise ValueError(
                    f"--cut {name} needs 1 to {MAX_LEVELS - 1} finite edges in rising order"
                )

    def edges(self, name: str) -> list[Any] | None:
        """Where to cut a column, if anywhere."""
        return next((v for k, v in self.cut.items() if k.casefold() == name.casefold()), None)


@dataclass
class Roles:
    """Which columns play which part."""

    treatment: str = option(MISSING, "COL", "The treatment's column.")
    outcome: str = option(MISSING, "COL", "The outcome's column.")
    weights: str | None = option(None, "COL", "A column that counts people. By default, 1 a row.")
    by: Any = option((), "COL", "Analyse each subgroup of this column on its own.")
    adjust: Any = option((), "COL", "Adjust for this observed confounder.")
    categorical: Any = option((), "COL", "A numeric covariate whose values are categories.")
    benchmark: Any = option((), "COL", "A yardstick for theta: a column, or a group as in age+sex.")
    survey_weights: str | None = option(None, "COL", "A column of survey weights.")
    cluster: str | None = option(None, "COL", "A column of sampling units, such as schools.")
    propensity: str | None = option(None, "COL", "A column of your own P(treated | covariates).")

    def __post_init__(self) -> None:
        self.treatment, self.outcome = tidy(self.treatment), tidy(self.outcome)
        self.weights, self.survey_weights, self.cluster, self.propensity = (
            None if name is None else tidy(name)
            for name in (self.weights, self.survey_weights, self.cluster, self.propensity)
        )
        self.by, self.adjust, self.categorical = map(
            names, (self.by, self.adjust, self.categorical)
        )
        self.benchmark = tuple(dict.fromkeys(map(names, several(self.benchmark))))
        for name in self.columns:
            if not name or self.columns.count(name) > 1:
                raise ValueError(f"column {name!r} must be named, and play only one part")

    def among(self, header: Sequence[object]) -> "Roles":
        """With lists and groups of names taken apart, where no column is so called."""

        def listed(given: Iterable[str]) -> list[str]:
            return [part for name in given for part in parts_of(header, name, ",")]

        adjust = listed(self.adjust)
        spelt = dict(zip(locate(header, adjust), adjust, strict=True))
        groups = [list(group) for group in self.benchmark if len(group) > 1]
        singles = listed(group[0] for group in self.benchmark if len(group) == 1)
        groups = [parts_of(header, name, "+") for name in singles] + groups
        # A benchmark may spell a covariate in another case.
        groups = [list(map(spelt.get, locate(header, group), group)) for group in groups]
        changes: dict[str, Any] = {"by": listed(self.by), "categorical": listed(self.categorical)}
        roles = dataclasses.replace(self, adjust=spelt.values(), benchmark=groups, **changes)
        positions = locate(header, roles.columns)
        for name, position in zip(roles.columns, positions, strict=True):
            if positions.count(position) > 1:
                raise ValueError(f"column {name!r} must play only one part")
        for name, position in zip(
            roles.categorical, locate(header, roles.categorical), strict=True
        ):
            if position not in positions:
                raise ValueError(f"--categorical names {name!r}, which is not in --adjust")
        return roles

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns that index the table."""
        return (*self.by, *self.adjust, self.treatment, self.outcome)

    @property
    def yardsticks(self) -> tuple[str, ...]:
        """The benchmarks' columns that are not adjusted for."""
        return names(name for group in self.benchmark for name in group if name not in self.adjust)

    @property
    def design(self) -> tuple[str, ...]:
        """The columns that say how people were sampled and treated."""
        given = self.survey_weights, self.cluster, self.propensity
        return tuple(name for name in given if name is not None)

    @property
    def columns(self) -> tuple[str, ...]:
        """All the columns that are read."""
        return (*self.factors, *self.yardsticks, *self.design, *names(self.weights))


@dataclass
class Question:
    """What is asked, and at what budget."""

    theta: float | None = option(None, "BITS", "The budget. Omit it to see a curve over budgets.")
    prevalence: float | None = option(
        None, "SHARE", "Set theta from how common a binary confounder is."
    )
    confounder: Any = option(None, "P,P,...", "Set theta from the shares of a confounder's states.")
    treated: Any = option(None, "LEVEL", "The treated level. The report says which it used.")
    control: Any = option(None, "LEVEL", "The control level.")
    event: Any = option(None, "LEVEL", "The outcome level of interest.", many=True)
    queries: Any = option((), tuple(QUERIES), "A further query.", flag="--query")
    null: float | None = option(
        None, "NUMBER", "The smallest effect that matters. By default 0, or 1 for a risk ratio."
    )
    multiples: Any = option((1,), "P,P,...", "Multiples of each benchmark's strength, as in 1,2,3.")
    continuous: bool | None = option(
        None, "", f"Take the outcome as a number. By default it is, past {MAX_LEVELS} levels."
    )
    outcome_range: Any = option(
        None, "LOW,HIGH", "All that a continuous outcome could be. By default the sample's range."
    )

    def _check_outcome(self) -> None:
        if self.continuous not in (None, True, False):
            raise ValueError(f"continuous must be True or False, but is {self.continuous!r}")
        if self.outcome_range is None:
            return
        ends = _reals(self.outcome_range)
        if not (len(ends) == 2 and -1e100 < ends[0] < ends[1] < 1e100):
            raise ValueError(
                "--outcome-range must be two finite numbers, LOW,HIGH, but is "
                f"{self.outcome_range!r}"
            )
        if self.continuous is False:
            raise ValueError("--outcome-range is for a continuous outcome")
        self.outcome_range, self.continuous = tuple(ends), True

    def __post_init__(self) -> None:
        self._check_outcome()
        if self.null is not None:
            if not math.isfinite(null := _real(self.null)):
                raise ValueError(f"--null must be a finite number, but is {self.null!r}")
            self.null = null
        multiples = tuple(dict.fromkeys(_reals(self.multiples)))
        if not (multiples and all(0 < multiple < math.inf for multiple in multiples)):
            raise ValueError(f"--multiples must be positive numbers, but is {self.multiples!r}")
        self.multiples = multiples
        self.treated, self.control = plain(self.treated), plain(self.control)
        self.event, self.queries = several(self.event), names(self.queries)
        for name in self.queries:
            choice("--query", name, QUERIES)
        if sum(form is not None for form in (self.theta, self.prevalence, self.confounder)) > 1:
            raise ValueError("give only one of --theta, --prevalence and --confounder")
        if self.theta is not None:
            if not 0 <= _real(self.theta) < math.inf:
                raise ValueError(
                    f"--theta must be a finite number of bits, not negative, but is {self.theta!r}"
                )
            self.theta = _real(self.theta)
        elif self.prevalence is not None or self.confounder is not None:
            law = self._law()
            shares = [part / sum(law) for part in law if part > 0]
            self.theta = 0.0 - sum(share * math.log2(share) for share in shares)

    @property
    def contrasts(self) -> tuple[str, ...]:
        """Those that were asked, and the ATE. The first leads the report."""
        return names(name for name in (*self.queries, "ate") if QUERIES[name].contrast)

    def null_of(self, name: str) -> float:
        """`null` is in the leading contrast's units, so it holds only for those that share them."""
        units = [
            {"att": "ate", "pn": "pns", "ps": "pns"}.get(n, n) for n in (name, self.contrasts[0])
        ]
        given = self.null is not None and units[0] == units[1]
        return float(self.null or 0) if given else float(name == "risk_ratio")

    def _law(self) -> list[float]:
        if self.prevalence is not None:
            if not 0 <= (share := _real(self.prevalence)) <= 1:
                raise ValueError(
                    "--prevalence must be a share from 0 to 1 (5% is 0.05), "
                    f"but is {self.prevalence!r}"
                )
            return [share, 1 - share]
        law = _reals(self.confounder)
        if not (len(law) > 1 and min(law) >= 0 and 0 < sum(law) < math.inf):
            raise ValueError(
                f"--confounder must be two or more shares or counts, but is {self.confounder!r}"
            )
        if any(part % 1 for part in law) and min(abs(sum(law) / s - 1) for s in (1, 100)) >= 0.02:
            raise ValueError(
                f"the shares in --confounder sum to {sum(law):g}, not 1; list every state"
            )
        return law


KINDS = ("exact", "melded", "bootstrap", "none")


@dataclass
class Uncertainty:
    """How to allow for sampling error."""

    confidence: str = option(
        "exact", KINDS, "The kind of limits. Where none are exact, they are melded."
    )
    level: float = option(0.95, "SHARE", "Their level, from 0.5 to 0.999.")
    seed: int = option(0, "N", "The seed of all that is random.")

    def __post_init__(self) -> None:
        choice("--confidence", self.confidence, KINDS)
        if not 0.5 <= _real(self.level) <= 0.999:
            raise ValueError(f"--level must be from 0.5 to 0.999, but is {self.level!r}")
        self.level, self.seed = _real(self.level), whole("--seed", plain(self.seed), 0, 2**32 - 1)


MODELS = ("strata", "linear", "boosting")


@dataclass
class Fitting:
    """How to adjust for the covariates."""

    model: Any = option(None, MODELS, "By default strata where they fit, and else linear.")
    folds: int = option(5, "N", "The folds for cross-fitting the models.")

    def __post_init__(self) -> None:
        self.folds = whole("--folds", plain(self.folds), 2, 100)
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
    question: Question
    fitting: Fitting
    uncertainty: Uncertainty
    reading: Reading

    @classmethod
    def declared(cls) -> Iterator[dataclasses.Field[Any]]:
        """Each option's field."""
        for group in dataclasses.fields(cls):
            yield from dataclasses.fields(group.type)  # type: ignore[arg-type]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Sort the arguments of `analyze` into their groups."""
        if unknown := given.keys() - {each.name for each in cls.declared()}:
            raise TypeError(f"analyze() got an unexpected keyword argument {min(unknown)!r}")
        groups: list[Any] = [group.type for group in dataclasses.fields(cls)]
        return cls(
            *(
                group(
                    **{f.name: given[f.name] for f in dataclasses.fields(group) if f.name in given}
                )
                for group in groups
            )
        )

    def among(self, header: Sequence[object]) -> "Options":
        """Checked against a source's columns."""
        roles = self.roles.among(header)
        used = {name.casefold() for name in (*roles.factors, *roles.yardsticks)}
        for name in self.reading.cut:
            if name.casefold() not in used:
                raise ValueError(f"--cut names {name!r}, which this analysis does not use")
        if self.question.continuous and self.reading.edges(roles.outcome) is not None:
            raise ValueError(f"{roles.outcome!r} cannot be both cut and continuous; give one")
        return dataclasses.replace(self, roles=roles)

    @property
    def need_rows(self) -> bool:
        """Whether they ask for something that counting alone cannot give."""
        roles, model = self.roles, self.fitting.model
        if roles.design or self.question.continuous or model is not None:
            return bool(roles.design or self.question.continuous) or model != "strata"
        adjusted = any(name in roles.adjust for group in roles.benchmark for name in group)
        return adjusted or bool(roles.categorical) or self.fitting != Fitting()
