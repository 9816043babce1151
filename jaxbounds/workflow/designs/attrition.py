"""Attrition. A row with no outcome takes one more treatment level, which no query mentions.

Theta then limits what the confounder tells about treatment and dropping out together.
"""

from dataclasses import replace

import numpy as np

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.data.dataset import UNOBSERVED, Dataset
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.designs.refusals import refuse
from jaxbounds.workflow.findings import Wording
from jaxbounds.workflow.options import Options, Roles


def prepared(options: Options) -> Options:
    """The same options. Who took an arm is lost with the outcome, so no query may ask it."""
    if options.reading.attrition:
        of_some = (name for name in options.request.queries if QUERIES[name].conditional)
        flags = *options.roles.rivals_of_attrition, *(f"--query {name}" for name in of_some)
        refuse("--attrition bounds the effect for everybody", dict.fromkeys(flags, True))
    return options


def _with_unobserved_level(data: Dataset, roles: Roles, is_lost: np.ndarray) -> Dataset:
    levels = data.levels[roles.treatment]
    x, y = data.columns[roles.treatment], data.columns[roles.outcome]
    # No query reads this arm's outcome, so any that is possible will do.
    stand_in = 0 if roles.outcome in data.levels else np.median(y[~is_lost])
    data = data.with_column(roles.treatment, np.where(is_lost, len(levels), x))
    data = data.with_column(roles.outcome, np.where(is_lost, stand_in, y))
    return replace(data, levels=data.levels | {roles.treatment: [*levels, UNOBSERVED]})


def _note(data: Dataset, roles: Roles, is_lost: np.ndarray) -> str:
    """How many are lost from each arm, and what is then assumed."""
    x = data.columns[roles.treatment]
    lost, sizes = (np.bincount(x, data.weight * part) for part in (is_lost, 1))
    arms = zip(data.labels(roles.treatment), lost, sizes, strict=True)
    shares = ", ".join(f"{100 * n / size:.3g}% of {arm!r}" for arm, n, size in arms if size)
    return (
        f"{roles.outcome!r} is blank for {shares}. They are kept, and the effect is for everybody. "
        "With no hidden confounding, their outcomes are missing at random."
    )


def recoded(specification: Specification) -> Specification:
    """The same study and the same contrast, with that level added."""
    data, roles = specification.data, specification.options.roles
    if not specification.options.reading.attrition:
        return specification
    setup = specification.setup | {"attrition": True}
    if not (is_lost := ~data.known(roles.outcome)).any():
        data = data.noting(f"No {roles.outcome!r} is blank, so --attrition changes nothing.")
        return replace(specification, data=data, setup=setup)
    data = _with_unobserved_level(data, roles, is_lost).noting(_note(data, roles, is_lost))
    setup["wording"] = Wording(
        shares_with=f"{roles.treatment} and dropping out",
        odds_of=f"staying in one arm of {roles.treatment}, against another or dropping out,",
    )
    return replace(specification, data=data, setup=setup)
