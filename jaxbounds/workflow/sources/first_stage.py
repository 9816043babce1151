"""How strongly an instrument moves the treatment, from counts `table[w, v, x, y]`."""

import math
from typing import NamedTuple

import numpy as np


class FirstStage(NamedTuple):
    """An instrument's strength. The numbers are NaN if it varies in no stratum."""

    levels: tuple[int, int]  # at which the treated level is taken least, and most
    rise: float  # in the share treated, from one to the other
    f_statistic: float
    wald: float


def varies_in_a_stratum(table: np.ndarray) -> bool:
    """Whether anybody can be compared with somebody at another level of the instrument."""
    return bool((np.count_nonzero(table.sum((2, 3)), axis=1) > 1).any())


def _joint_f(sizes: np.ndarray, takers: np.ndarray) -> float:
    """The F statistic of all the levels, in a regression of the treatment on them and strata."""
    stratum = sizes.sum(1, keepdims=True)
    shares = takers.sum(1, keepdims=True) / stratum
    gram = np.diag(sizes.sum(0)) - sizes.T @ (sizes / stratum)
    moment = (takers - sizes * shares).sum(0)
    slopes, _, rank, _ = np.linalg.lstsq(gram, moment, rcond=1e-10)
    explained = slopes @ moment
    residual = np.maximum(np.sum(stratum * shares * (1 - shares)) - explained, 0)
    freedom = sizes.sum() - len(sizes) - rank
    return explained / rank / (residual / freedom) if freedom > 0 else math.nan


def _extreme_levels(sizes: np.ndarray, takers: np.ndarray) -> tuple[int, int]:
    """The two levels that differ most in uptake, of those that share a stratum."""
    expected = sizes * (takers.sum(1) / sizes.sum(1))[:, None]
    uptake = (takers - expected).sum(0) / sizes.sum(0)
    comparable = (sizes.T @ sizes > 0) & ~np.eye(len(uptake), dtype=bool)
    rises = np.where(comparable, uptake[None] - uptake[:, None], -np.inf)
    low, high = np.unravel_index(np.argmax(rises), rises.shape)
    return int(low), int(high)


@np.errstate(divide="ignore", invalid="ignore")
def first_stage(table: np.ndarray, treated: int, worth: np.ndarray) -> FirstStage:
    """The first stage, and Wald's ratio for an outcome whose levels have this `worth`.

    Differences are averaged over the strata that have both levels (Frölich 2007).
    """
    if not varies_in_a_stratum(table):
        return FirstStage((0, table.shape[1] - 1), math.nan, math.nan, math.nan)
    table = table[table.any((1, 2, 3))]
    sizes = table.sum((2, 3))
    takers = table[:, :, treated].sum(2)
    pair = _extreme_levels(sizes, takers)

    compared = table[(sizes[:, pair] > 0).all(1)]
    weights = compared.sum((1, 2, 3)) / compared.sum()
    compared = compared[:, pair]
    rows = compared.sum((2, 3))
    shares = compared[:, :, treated].sum(2) / rows
    rise = weights @ np.diff(shares)[:, 0]
    outcome_rise = weights @ np.diff(compared.sum(2) @ worth / rows)[:, 0]

    if np.count_nonzero(sizes.any(0)) > 2:
        f_statistic = _joint_f(sizes, takers)
    else:
        # Two levels need no common variance.
        f_statistic = rise**2 / (weights**2 @ (shares * (1 - shares) / rows).sum(1))
    has_wald = abs(rise) > 1e-12 and table.shape[2] == 2
    wald = outcome_rise / rise if has_wald else math.nan
    return FirstStage(pair, float(rise), float(f_statistic), float(wald))
