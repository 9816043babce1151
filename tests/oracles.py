"""Independent answers, from CVXPY and mpmath. Nothing here imports jaxbounds."""

import contextlib
import itertools
import math
import warnings

import cvxpy as cp
import mpmath as mp
import numpy as np

mp.mp.dps = 60


def _masses(table, x, y):
    cells = [
        [mp.mpf(v) if isinstance(v, mp.mpf) else mp.mpf(float(v)) for v in row] for row in table
    ]
    total = mp.fsum(map(mp.fsum, cells))
    miss = mp.fsum(v for j, v in enumerate(cells[x]) if j != y)
    other = mp.fsum(mp.fsum(row) for i, row in enumerate(cells) if i != x)
    return cells[x][y] / total, miss / total, other / total


def _root(increasing, low, high):
    """To 2^-130 of the bracket. A secant's answer counts only if the sign changes across it."""
    slack = (high - low) * mp.mpf(2) ** -131
    for step in range(130):
        middle = (low + high) / 2
        if step == 10:
            with contextlib.suppress(ArithmeticError, TypeError):
                guess = mp.findroot(increasing, (middle, (middle + high) / 2), verify=False)
                below, above = guess - slack, guess + slack
                if low < below and above < high and increasing(below) < 0 <= increasing(above):
                    return guess
        low, high = (middle, high) if increasing(middle) < 0 else (low, middle)
    return (low + high) / 2


def _bits(*masses):
    return -mp.fsum(v * mp.log(v, 2) for v in masses if v > 0)


def _least_under_information(hit, miss, other, theta):
    if hit == 0 or other == 0:
        return hit

    def spare(b):
        cells = (hit, miss, other * b, other * (1 - b))
        columns = (cells[0] + cells[2], cells[1] + cells[3])
        return theta - (_bits(hit + miss, other) + _bits(*columns) - _bits(*cells))

    return hit if spare(0) >= 0 else hit + other * _root(spare, mp.mpf(0), hit / (hit + miss))


def _least_under_entropy(hit, miss, other, theta):
    e = (
        mp.mpf(0)
        if theta == 0
        else _root(lambda e: _bits(e, 1 - e) - theta, mp.mpf(0), mp.mpf(0.5))
    )
    if theta >= 1 or e >= min(hit, other):
        return hit
    return min((1 - e) * hit / (hit + miss), e + (1 - e) * (hit - e) / (hit + miss - e))


def probability(table, theta, x, y, assumption="information"):
    """The bounds on P(y | do x), to about 25 digits."""
    hit, miss, other = _masses(table, x, y)
    theta = theta if isinstance(theta, mp.mpf) else mp.mpf(float(theta))
    least = _least_under_entropy if assumption == "entropy" else _least_under_information
    return least(hit, miss, other, theta), 1 - least(miss, hit, other, theta)


def probability_gradient(table, theta, x, y, assumption="information"):
    """[side, entry]: central differences in each cell of the table, then in theta."""
    point = [mp.mpf(float(v)) for v in (*np.ravel(table), theta)]
    columns = []
    for i, value in enumerate(point):
        step, ends = value * mp.mpf(10) ** -14, []
        for sign in (1, -1):
            moved = np.array([*point[:i], value + sign * step, *point[i + 1 :]])
            ends.append(
                probability(moved[:-1].reshape(np.shape(table)), moved[-1], x, y, assumption)
            )
        columns.append([float((a - b) / (2 * step)) for a, b in zip(*ends, strict=True)])
    return np.array(columns).T


class Counterfactuals:
    """The joint law of X and the outcomes of `arms`, in each stratum of `table[w, x, y]`."""

    def __init__(self, table, arms):
        table = np.asarray(table, float)
        self.table = table = table.reshape(-1, *table.shape[-2:]) / table.sum()
        self.types = list(itertools.product(range(table.shape[2]), repeat=len(arms)))
        self.rules, self.strata, self.bits, self.joint = [], [], 0, 0
        for stratum in table[table.sum((1, 2)) > 0]:
            joint = cp.Variable((len(stratum), len(self.types)), nonneg=True)
            for x, row in enumerate(stratum):
                if x in arms:
                    seen = np.array(
                        [[t[arms.index(x)] == y for t in self.types] for y in range(len(row))]
                    )
                    self.rules.append(seen.astype(float) @ joint[x] == row)
                else:
                    self.rules.append(cp.sum(joint[x]) == row.sum())
            share = stratum.sum(1, keepdims=True) / stratum.sum()
            there = np.flatnonzero(share)
            product = share[there] @ cp.sum(joint, axis=0, keepdims=True)
            self.bits += cp.sum(cp.rel_entr(joint[there], product)) / math.log(2)
            self.joint += joint
            self.strata.append(joint)

    def mean(self, cost):
        """The expectation of cost(x, y_1, ..., y_k)."""
        costs = np.array(
            [[cost(x, *t) for t in self.types] for x in range(self.table.shape[1])], float
        )
        return cp.sum(cp.multiply(costs, self.joint))

    def odds_within(self, gamma):
        """Rules that no type's odds between two levels are over gamma times its stratum's."""
        shares = self.table.sum(2)[self.table.sum((1, 2)) > 0]
        return [
            joint[a] * (share[b] / share.sum()) <= gamma * joint[b] * (share[a] / share.sum())
            for joint, share in zip(self.strata, shares, strict=True)
            for a, b in itertools.permutations(range(len(share)), 2)
        ]

    def optimum(self, goal, *rules):
        problem = cp.Problem(goal, [*self.rules, *rules])
        for accuracy in (1e-10, 1e-9, 1e-8):
            with warnings.catch_warnings(action="ignore"):
                try:
                    problem.solve(
                        cp.CLARABEL, tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy
                    )
                except cp.SolverError:
                    continue
            if problem.status == cp.OPTIMAL:
                return problem.value
        raise AssertionError(f"the oracle stalled: {problem.status}")

    def interval(self, cost, theta):
        goals = (cp.Minimize(self.mean(cost)), cp.Maximize(self.mean(cost)))
        return [self.optimum(goal, self.bits <= theta) for goal in goals]

    def least_information(self, cost, value):
        return self.optimum(cp.Minimize(self.bits), self.mean(cost) == value)

    def ratio_interval(self, top, bottom, theta):
        ends = []
        for goal in (cp.Minimize, cp.Maximize):
            ratio = 1.0
            for _ in range(12):
                self.optimum(goal(self.mean(top) - ratio * self.mean(bottom)), self.bits <= theta)
                ratio = self.mean(top).value / self.mean(bottom).value
            ends.append(ratio)
        return ends


def _least_effect(cells, theta):
    """By the dual in potentials: a cubic for each multiplier, and a search over the multiplier."""
    (p00, p01), (p10, p11) = cells
    p = p10 + p11

    def at(steepness):
        r = p10 / (p00 + p10) + p01 / (p01 + p11)
        r = min(max(r, 2 - mp.exp(steepness)), mp.exp(-steepness))
        a = _root(
            lambda a: -p10 / a + p00 / (1 - a) + p01 / (r - a) - p11 / (1 - r + a),
            max(0, r - 1),
            min(1, r),
        )
        lifts = (a / p, (1 - a) / (1 - p), (r - a) / (1 - p), (1 - r + a) / p)
        gain = mp.fsum(m * mp.log(v) for m, v in zip((p10, p00, p01, p11), lifts, strict=True))
        return (gain - theta * mp.log(2)) / steepness

    low, high, golden = mp.mpf(-25), mp.mpf(4), (mp.sqrt(5) - 1) / 2
    inner = [high - golden * (high - low), low + golden * (high - low)]
    values = [at(mp.exp(s)) for s in inner]
    for _ in range(85):
        if values[0] > values[1]:
            high, inner = inner[1], [inner[1] - golden * (inner[1] - low), inner[0]]
            values = [at(mp.exp(inner[0])), values[0]]
        else:
            low, inner = inner[0], [inner[1], inner[0] + golden * (high - inner[0])]
            values = [values[1], at(mp.exp(inner[1]))]
    return max(*values, -p10 - p01)


def binary_effect(table, theta):
    """The bounds on the ATE of a 2 x 2 table with no empty cell, to about 30 digits."""
    cells = [[mp.mpf(v) for v in row] for row in table]
    total = mp.fsum(map(mp.fsum, cells))
    cells = [[v / total for v in row] for row in cells]
    return _least_effect(cells, mp.mpf(theta)), -_least_effect(cells[::-1], mp.mpf(theta))


class Instrumented(Counterfactuals):
    """For `table[w, v, x, y]` or `[v, x, y]`. A type gives an outcome for every treatment."""

    def __init__(self, table, leak):
        table = np.asarray(table, float)
        table = table.reshape(-1, *table.shape[-3:]) / table.sum()
        super().__init__(table, list(range(table.shape[2])))
        laws, leaked = iter(cp.sum(joint, axis=0) for joint in self.strata), 0
        for shares in table.sum((2, 3)):
            shares = shares[shares > 0] / shares.sum()
            own = [next(laws) for _ in shares]
            for share, law in zip(shares, own, strict=True):
                if leak:
                    leaked += cp.sum(cp.rel_entr(law, share * sum(own))) / math.log(2)
                else:
                    self.rules.append(law == share * sum(own))
        self.rules += [leaked <= leak] if leak else []

    def least(self):
        return self.optimum(cp.Minimize(self.bits))


def policy_gain(table, rule, values, theta):
    """The sharp bounds on a rule's gain, from the full table of types."""
    model = Counterfactuals(table, list(range(np.shape(table)[1])))
    gain = 0
    for joint, stratum, chances in zip(model.strata, model.table, rule, strict=True):
        assigned = np.array([chances @ values[list(outcomes)] for outcomes in model.types])
        gain += cp.sum(joint @ assigned) - chances.sum() * stratum.sum(0) @ values
    return [model.optimum(goal(gain), model.bits <= theta) for goal in (cp.Minimize, cp.Maximize)]
