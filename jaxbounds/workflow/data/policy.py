"""The treatment rule in a `--policy` column: whom it assigns to which level."""

import numpy as np

from jaxbounds.workflow.data.contrast import position_of
from jaxbounds.workflow.data.dataset import BLANK, Dataset
from jaxbounds.workflow.data.strata import strata_of
from jaxbounds.workflow.options import Roles
from jaxbounds.workflow.reading.levels import Level

AS_NOW = -1  # in place of a level, for somebody whom the rule leaves alone
RARE_CHANCE = 0.02  # of taking a level, under which the data say little of it


def assigned_levels(data: Dataset, roles: Roles) -> np.ndarray:
    """`[row]`: the position of the treatment level that the rule assigns, or `AS_NOW`."""
    assert roles.policy is not None
    treatments = data.levels[roles.treatment]
    keys = [level.key for level in treatments]

    def position(level: Level) -> int:
        if level is BLANK:
            return AS_NOW
        if level.key in keys:
            return keys.index(level.key)
        cause = f"in --policy {roles.policy!r}, the value"
        return position_of(cause, level.label, roles.treatment, treatments)

    positions = [position(level) for level in data.levels[roles.policy]]
    return np.array(positions)[data.columns[roles.policy]]


def as_rule(assigned: np.ndarray, levels: int) -> np.ndarray:
    """`[..., x]`: the chances that `PolicyGain` takes."""
    return 1.0 * (assigned[..., None] == np.arange(levels))


def by_stratum(data: Dataset, roles: Roles, rows: np.ndarray, assigned: np.ndarray) -> np.ndarray:
    """`[stratum]`: the level assigned to the strata of these rows, each of which must have one."""
    stratum = strata_of(data, rows, roles.adjust)
    levels = np.full(stratum.max() + 1, AS_NOW)
    levels[stratum] = assigned[rows]
    if len(odd := rows[levels[stratum] != assigned[rows]]):
        names = *roles.by, *roles.adjust
        parts = (f"{name}={data.labels(name)[data.columns[name][odd[0]]]}" for name in names)
        raise ValueError(
            f"--policy {roles.policy!r} varies within the stratum "
            f"{', '.join(parts) or 'of everybody'}, and a rule may depend only on what is adjusted "
            f"for; add to --adjust the columns that it depends on, or {roles.policy!r} itself"
        )
    return levels


def share_switched(data: Dataset, roles: Roles, rows: np.ndarray, assigned: np.ndarray) -> float:
    """The share of these rows' people whom the rule assigns a level that they did not take."""
    switched = (assigned != AS_NOW) & (assigned != data.columns[roles.treatment])
    weight = data.survey_weight(roles.survey_weights)
    return float(np.average(switched[rows], weights=weight[rows]))


def of_rare_assignments(rule: np.ndarray, masses: np.ndarray) -> list[str]:
    """A warning, if `rule[w, x]` assigns a level that is almost never taken in `masses[w, x]`."""
    sizes = masses.sum(1, keepdims=True)
    share = np.sum(rule * sizes * (masses < RARE_CHANCE * sizes)) / sizes.sum()
    if not share:
        return []
    return [
        f"Warning: the rule assigns {100 * share:.2g}% of people a level that under "
        f"{RARE_CHANCE:.0%} of those like them take, so the data say little of how they would fare."
    ]
