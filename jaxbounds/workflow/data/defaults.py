"""When a table of counts is not what an analyst would choose, although the data fit in one."""

from decimal import Decimal
from importlib.util import find_spec

import numpy as np

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.data.rows import MAX_ROWS
from jaxbounds.workflow.data.strata import Groups, arms_by_stratum
from jaxbounds.workflow.options import Options

NEARLY_ALL = 0.6  # of the people; rounding makes a few of any measurement's values equal
FEWEST_VALUES = 6  # under which numbers may well be a rating's
MOST_UNCOMPARED = 0.1  # of the people
FEWEST_LACKING = 10  # strata; a few are better merged than modelled
# A stratum that would expect so many people in an arm lacks it for a reason, which no model mends.
EXPECTED_IN_AN_ARM = 5


def _is_measurement(data: Dataset, name: str, options: Options) -> bool:
    """Whether a column that was read as levels is a number that differs in nearly every row."""
    levels = data.levels.get(name, [])
    is_number = all(isinstance(level.key, Decimal) for level in levels)
    enough = max(FEWEST_VALUES, NEARLY_ALL * data.weight.sum())
    is_cut = options.reading.edges(name) is not None
    return is_number and data.are_counts and len(levels) >= enough and not is_cut


def is_continuous(data: Dataset, options: Options) -> bool:
    """Whether the outcome is such a number, and nothing that was asked needs its levels."""
    request = options.request
    needs_levels = any(
        name == "probability" or not QUERIES[name].of_means for name in request.queries
    )
    if request.continuous is not None or request.event or options.roles.instrument or needs_levels:
        return False
    return _is_measurement(data, options.roles.outcome, options)


def _models_can_serve(data: Dataset, options: Options, by_group: list[np.ndarray]) -> bool:
    """Whether the user left the choice open, and models would refuse nothing that strata take."""
    if options.fitting.model is not None or options.roles.instrument or not find_spec("sklearn"):
        return False
    if "pns" in options.request.queries and by_group[0].shape[1] > 2:
        return False
    fills_folds = all(masses.sum(0).min() >= options.fitting.folds for masses in by_group)
    return fills_folds and data.are_counts and data.weight.sum() <= MAX_ROWS


def reason_for_models(
    data: Dataset, options: Options, groups: Groups, arms: tuple[int, ...]
) -> str | None:
    """A note on why these counts call for models, or `None` if they do not."""
    by_group = [arms_by_stratum(data, rows, options.roles) for _, rows in groups.members()]
    if not _models_can_serve(data, options, by_group):
        return None
    uncompared = []
    for masses in by_group:
        sizes = masses.sum(1)
        expected = np.outer(sizes, masses.sum(0) / masses.sum())
        by_chance = (masses == 0) & (expected < EXPECTED_IN_AN_ARM)
        uncompared += sizes[by_chance[:, arms].any(1)].tolist()
    share = sum(uncompared) / data.weight.sum()
    if len(uncompared) >= FEWEST_LACKING and share > MOST_UNCOMPARED:
        return (
            f"Strata would leave {share:.0%} of people with no one to compare with, so models are "
            "used. --model strata gives certified bounds, which are much wider."
        )
    for name in (*options.roles.adjust, *options.roles.yardsticks):
        if _is_measurement(data, name, options):
            return f"{name!r} differs in nearly every row, so it is taken as a number."
    return None
