"""Simulated studies with a known effect and no hidden confounder, sound or with one fault."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge

import jaxbounds as jb


@dataclass
class Study:
    """A study as it is built up. Options and faults change it, before or after it is drawn."""

    rng: np.random.Generator
    rows: int
    is_event: bool
    options: dict = field(default_factory=dict)
    after: list = field(default_factory=list)  # changes to the drawn data

    def __post_init__(self):
        a, b, idle = self.rng.normal(size=(3, self.rows))
        self.data = pd.DataFrame({"a": a, "b": b, "idle": idle})
        self.options["adjust"] = ["a", "b", "idle"]
        self.log_odds = -0.8 + 0.6 * a - 0.4 * b
        self.prognosis = 0.8 * a + 0.5 * b
        self.effect = 0.1 if self.is_event else 0.5

    def codes(self, name, count):
        """Add a column of codes, and give each row its code's trait."""
        self.data[name] = self.rng.integers(count, size=self.rows)
        return self.rng.normal(size=count)[self.data[name]]

    def confound(self, trait):
        self.log_odds = self.log_odds + trait
        self.prognosis = self.prognosis + trait

    def use(self, classifier, regressor):
        self.options["model"] = classifier, classifier if self.is_event else regressor

    def drawn(self):
        chance = expit(self.log_odds)
        x = self.rng.binomial(1, chance)
        if self.is_event:
            y = self.rng.binomial(1, 0.85 * expit(self.prognosis - 1) + self.effect * x)
        else:
            y = self.prognosis + self.effect * x + self.rng.normal(size=self.rows)
        data = self.data.assign(x=x, y=y, p=chance)
        for change in self.after:
            data = change(data)
        return data


def _given(**options):
    return lambda study: study.options.update(options)


def _survey_weights(study):
    study.data["s"] = study.rng.uniform(1, 4, study.rows)
    study.options["survey_weights"] = "s"


def _clusters(study):
    study.prognosis = study.prognosis + 0.4 * study.codes("school", 60)
    study.options["cluster"] = "school"


def _subgroups(study):
    study.codes("sex", 2)
    study.options["by"] = "sex"


def _category(study):
    study.confound(0.4 * study.codes("region", 6))
    study.options["adjust"].append("region")
    study.after.append(lambda data: data.assign(region=data.region.map("r{}".format)))


def _blanks(study):
    study.after.append(lambda data: data.assign(idle=data.idle.mask(data.index % 9 == 0)))
    study.options["keep_incomplete"] = True


def _randomised(study):
    study.log_odds = 0 * study.log_odds


def _third_arm(study):
    study.after.append(lambda data: data.assign(x=data.x.mask(data.index % 5 == 0, 2)))
    study.options["treated"] = 1


OPTIONS = {
    "survey weights": _survey_weights,
    "clusters": _clusters,
    "subgroups": _subgroups,
    "a category": _category,
    "blanks": _blanks,
    "randomised": _randomised,
    "a third arm": _third_arm,
    "the ATT": _given(queries="att"),
    "repeats": _given(repeats=2),
    "linear": _given(model="linear"),
    "splines": _given(model="splines"),
    "boosting": _given(model="boosting", folds=3),
    "own models": lambda study: study.use(LogisticRegression(), Ridge()),
    "propensities": _given(propensity="p"),
    "a benchmark": _given(benchmark="a"),
    "outcome_r2": _given(outcome_r2=0.1),
}


def _balanced(study):
    study.log_odds = study.log_odds - 1
    study.use(LogisticRegression(class_weight="balanced"), Ridge())


def _wrong_propensity(spoil):
    def fault(study):
        study.after.append(lambda data: data.assign(p=spoil(data.p)))
        study.options |= {"propensity": "p", "adjust": study.options["adjust"][2:]}

    return fault


def _codes_as_numbers(study):
    study.confound(study.codes("shop", study.rows // 8))
    study.options["adjust"].append("shop")


def _thin_category(study):
    _codes_as_numbers(study)
    study.options["categorical"] = "shop"


def _units_inside_clusters(study):
    study.confound(study.codes("unit", 60))
    study.data["state"] = study.data.unit // 2
    study.options |= {"cluster": "state", "categorical": "unit"}
    study.options["adjust"].append("unit")


def _curve(study):
    study.confound(0.8 * (study.data.a**2 - 1).clip(upper=2))


def _copy_of_the_outcome(study):
    study.after.append(lambda data: data.assign(copy=(2.2046 * data.y).round(1)))
    study.options["adjust"].append("copy")


def _stray_code(study):
    def coded(data):
        is_blank = study.rng.random(len(data)) < np.where(data.x, 0.01, 0.05)
        return data.assign(y=data.y.mask(is_blank, 99))

    study.after.append(coded)


def _forests(study):
    study.use(RandomForestClassifier(20), RandomForestRegressor(20))


FAULTS = {
    "learners weighted for imbalance": _balanced,
    "learners shrunk to a constant": lambda study: study.use(
        LogisticRegression(C=1e-5), Ridge(1e6)
    ),
    "forests grown in full": _forests,
    "the other arm's propensity": _wrong_propensity(lambda p: 1 - p),
    "propensities that are too flat": _wrong_propensity(lambda p: (p + p.mean()) / 2),
    "a category held as numbers": _codes_as_numbers,
    "units inside clusters": _units_inside_clusters,
    "a curved confounder": _curve,
    "a copy of the outcome": _copy_of_the_outcome,
    "each row five times": lambda study: study.after.append(lambda data: pd.concat([data] * 5)),
    "99 for no answer": _stray_code,
    "a category of 8 rows a level": _thin_category,
}
_OF_THE_MODEL = {"linear", "splines", "boosting", "own models"}


def study_of(seed, fault=None, rows=None):
    """A study with a random size and kind of outcome and two random options, and their names."""
    rng = np.random.default_rng(seed)
    study = Study(rng, rows or rng.choice([600, 1200, 2400]), is_event=rng.random() < 0.5)
    # A column of propensities is for two arms, and a randomised study has no confounder to miss.
    while True:
        pair = set(rng.choice(list(OPTIONS), 2, replace=False).tolist())
        takes_column = "propensities" in pair or (fault and "propensit" in fault)
        clashes = pair <= _OF_THE_MODEL or (takes_column and "a third arm" in pair)
        if not (clashes or (fault and "randomised" in pair)):
            break
    for name in sorted(pair):
        OPTIONS[name](study)
    if fault:
        FAULTS[fault](study)
    return study, sorted(pair)


def outcome_of(study):
    """Whether the 95% limits missed the true effect, and whether the report warned of anything."""
    report = jb.analyze(study.drawn(), "x", "y", 0, **study.options).to_dict()
    lead = study.options.get("queries", "ate")
    found = next(
        r for r in report["rows"] if (r["query"], r["assumption"]) == (lead, "information")
    )
    said = [*report["notes"], *(e["conclusion"] for g in report["groups"] for e in g["effects"])]
    warned = [text for text in said if text.startswith(("Warning", "This estimate cannot be"))]
    return not found["ci_lower"] <= study.effect <= found["ci_upper"], warned
