"""Comparing within groups: a panel's units, families or matched sets.

Only a group with both arms is kept, and it is its own cluster. The models then condition on each
group's means and share treated, in `models/groups.py`.
"""

import numpy as np

from jaxbounds.workflow.data.counts import MAX_STRATA
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.data.strata import strata_of
from jaxbounds.workflow.designs.refusals import refuse
from jaxbounds.workflow.options import Options, Roles
from jaxbounds.workflow.reading.levels import IF_AN_IDENTIFIER, TooMany


def _unserved(options: Options) -> dict[str, object]:
    return {
        "--model strata": options.fitting.model == "strata",
        "--propensity": options.roles.propensity,
    }


def prepared(options: Options) -> Options:
    """The options, with the groups as the clusters unless there are others."""
    roles = options.roles
    if not roles.within:
        return options
    refuse("--within fits its own model of the treatment", _unserved(options))
    return options.with_roles(cluster=roles.cluster or roles.within)


def _groups(data: Dataset, roles: Roles, name: str) -> np.ndarray:
    """`[row]`: its group. One that spans subgroups is a group in each."""
    return strata_of(data, np.arange(len(data.weight)), [*roles.by, name])


def _varies(values: np.ndarray, group: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """`[group]`: whether its people have several values."""
    example = np.zeros(group.max() + 1, values.dtype)
    example[group[weight > 0]] = values[weight > 0]
    return np.bincount(group, weight * (values != example[group])) > 0


def _lies_in_clusters(data: Dataset, roles: Roles, name: str) -> bool:
    assert roles.cluster is not None
    return not _varies(data.columns[roles.cluster], data.columns[name], data.weight).any()


def _has_both_arms(data: Dataset, roles: Roles, group: np.ndarray) -> np.ndarray:
    return _varies(data.columns[roles.treatment], group, data.weight)


def _by_default(specification: Specification) -> str | None:
    """The finest adjusted category that lies inside the clusters, where no fold can learn it."""
    data, options = specification.data, specification.options
    roles = options.roles
    is_binary = len(data.levels[roles.treatment]) == 2 and not options.reading.attrition
    if not (roles.cluster and is_binary) or any(_unserved(options).values()):
        return None

    def can_serve(name: str) -> bool:
        group = _groups(data, roles, name)
        compared = data.columns[roles.cluster or ""][_has_both_arms(data, roles, group)[group]]
        return len(np.unique(compared)) >= options.fitting.folds * len(specification.groups.labels)

    has_another_part = {roles.policy, *(name for group in roles.benchmark for name in group)}
    categories = (n for n in roles.adjust if n in data.levels and n not in has_another_part)
    nested = [n for n in categories if _lies_in_clusters(data, roles, n) and can_serve(n)]
    return max(nested, key=lambda name: len(data.levels[name]), default=None)


def _refuse_unusable_groups(data: Dataset, roles: Roles, name: str) -> None:
    if (count := len(data.levels[roles.treatment])) > 2:
        raise ValueError(
            f"--within needs two treatment levels, but {roles.treatment!r} has {count}; --cut it, "
            "or drop the others with --missing"
        )
    if len(data.levels[name]) == len(data.weight):
        raise ValueError(f"--within {name!r} makes a group of each row, so nobody can be compared")
    if not _lies_in_clusters(data, roles, name):
        raise ValueError(
            f"a group of {name!r} spans several clusters of {roles.cluster!r}; give a --cluster "
            "that holds whole groups, or omit it"
        )


def _separates_the_arms(values: np.ndarray, x: np.ndarray, group: np.ndarray) -> bool:
    """Whether in every group, the same one arm has all the greater values."""
    least, most = (np.full((2, group.max() + 1), end) for end in (np.inf, -np.inf))
    np.fmin.at(least, (x, group), values)
    np.fmax.at(most, (x, group), values)
    return bool((least > most[::-1]).all(1).any() and np.isfinite(least).any(1).all())


def _refuse_lasting_treatment(data: Dataset, roles: Roles, group: np.ndarray) -> None:
    """Raise if a covariate, such as the date, says which of each group's rows were treated."""
    for name in roles.adjust:
        if _separates_the_arms(data.columns[name], data.columns[roles.treatment], group):
            raise ValueError(
                f"in each group of {roles.within!r}, {roles.treatment!r} changes once as {name!r} "
                "rises, and stays, so no rows of a group are alike but for treatment. For a "
                "treatment that starts and stays, compare before and after with --baseline"
            )


def _kept(specification: Specification, options: Options, name: str) -> Dataset:
    """The rows of the groups that have both arms, with a note on the rest."""
    data, roles = specification.data, options.roles
    group = _groups(data, roles, name)
    is_compared = _has_both_arms(data, roles, group)
    keep = is_compared[group] & (data.weight > 0)
    for label, rows in specification.groups.members():
        if not keep[rows].any():
            raise ValueError(
                f"no group of {name!r}{label and f' in {label}'} has both levels of "
                f"{roles.treatment!r}. If whole groups were treated, give it as --cluster"
            )
    count, groups = is_compared.sum(), len(is_compared)
    note = f"Each of the {groups:,} groups of {name!r} has both arms."
    if count < groups:
        note = (
            f"{groups - count:,} of the {groups:,} groups of {name!r} have one arm only, and are "
            f"left out. The effect is for the people in the other {count:,} (rows: "
            f"{keep.sum():,} of {len(keep):,})."
        )
    return data.among(np.flatnonzero(keep)).noting(
        f"{note} Hidden confounding is what tells which of a group's rows were treated."
    )


def _refuse_many_levels(data: Dataset, roles: Roles) -> None:
    """Raise for a category that was let past the limit, in case it made the groups."""
    for name in roles.adjust:
        if len(data.levels.get(name, ())) > MAX_STRATA + 1:  # a blank may be one more
            raise TooMany(
                f"column {name!r} has more than {MAX_STRATA:,} levels. {IF_AN_IDENTIFIER}"
            )


def recoded(specification: Specification) -> Specification:
    """The same study, of the groups that have both arms."""
    options = specification.options
    notes = []
    if not options.roles.within and (chosen := _by_default(specification)):
        others = [name for name in options.roles.adjust if name != chosen]
        options = options.with_roles(within=chosen, adjust=others)
        notes.append(
            f"{chosen!r} lies inside the clusters, so people are compared within its levels, as by "
            "--within."
        )
    roles = options.roles
    _refuse_many_levels(specification.data, roles)
    if not roles.within:
        return specification
    _refuse_unusable_groups(specification.data, roles, roles.within)
    data = _kept(specification, options, roles.within).noting(*notes)
    _refuse_lasting_treatment(data, roles, _groups(data, roles, roles.within))
    return specification.recoded(data, options, within=roles.within)
