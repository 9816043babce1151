"""Bounds in mpmath, for tables with cells of any size. Nothing here imports jaxbounds.

Each stratum's dual is solved by trying every set of types that could be in use, and the
multiplier by golden section. That takes seconds, so it only settles a disagreement.
"""

import itertools

import mpmath as mp
import numpy as np

DIGITS = 50  # beyond those that the smallest cell takes
SECTIONS = 60
TYPES = list(itertools.product((0, 1), repeat=2))  # the outcomes under treatment and control


def _falling_root(function, low, high):
    """The root of a falling function, by bisection on the log odds of its place."""
    reach = mp.mp.dps * 2
    ends = [-mp.mpf(reach), mp.mpf(reach)]
    for _ in range(56):
        middle = sum(ends) / 2
        point = low + (high - low) / (1 + mp.exp(-middle))
        ends[function(point) < 0] = middle
    return point


def _lifts_on_a_tree(masses, rows, used):
    """The best lifts that make these three constraints tight, or `None` if none are positive."""
    # Each lift is a line in the first one.
    lines = {0: (mp.mpf(0), mp.mpf(1))}
    for _ in range(3):
        for (i, a), (j, b) in (rows[k] for k in used):
            for known, by, new, over in ((i, a, j, b), (j, b, i, a)):
                if known in lines and new not in lines:
                    start, slope = lines[known]
                    lines[new] = (1 - by * start) / over, -by * slope / over
    lines = [lines[cell] for cell in range(4)]
    low = max(-start / slope for start, slope in lines if slope > 0)
    high = min(-start / slope for start, slope in lines if slope < 0)
    if not low < high:
        return None

    def rise(first):
        lifts = [start + slope * first for start, slope in lines]
        if min(lifts) <= 0:
            return 1 if first - low < high - first else -1
        return mp.fsum(
            m * line[1] / lift for m, line, lift in zip(masses, lines, lifts, strict=True)
        )

    first = _falling_root(rise, low, high)
    return [start + slope * first for start, slope in lines]


def _candidates(masses, rows):
    """The best lifts for each set of tight constraints: two, three or all four."""
    for pair in ((0, 3), (1, 2)):
        lifts = [None] * 4
        for (i, a), (j, b) in (rows[k] for k in pair):
            both = masses[i] + masses[j]
            lifts[i], lifts[j] = masses[i] / both / a, masses[j] / both / b
        yield lifts
    for used in itertools.combinations(range(4), 3):
        yield _lifts_on_a_tree(masses, rows, used)
    ((_, a0), (_, b0)), ((_, a1), (_, b1)), ((_, a2), (_, b2)), ((_, a3), (_, b3)) = rows
    # All four types in use: eliminate the controls' lifts, which leaves two equations.
    determinant = a1 * a2 * b0 * b3 - a0 * a3 * b1 * b2
    if determinant:
        first = (a2 * b0 * (b3 - b1) - a3 * b1 * (b2 - b0)) / determinant
        second = (a0 * b2 * (b3 - b1) - a1 * b3 * (b2 - b0)) / determinant
        yield [first, second, (1 - a0 * first) / b0, (1 - a1 * first) / b1]


def _two_arms(table, cost, steepness):
    """The dual of one `table[x][y]` of 2 x 2, for `cost(x, y_treated, y_control)`."""
    masses = [*table[1], *table[0]]
    whole = mp.fsum(masses)
    shares = [sum(row) / whole for row in table]
    # Taking out each cell's least cost keeps the weights from overflowing.
    least = [min(cost(1, t, c) for c in (0, 1)) for t in (0, 1)]
    least += [min(cost(0, t, c) for t in (0, 1)) for c in (0, 1)]

    def weight(cell, x, t, c):
        exponent = min(steepness * (cost(x, t, c) - least[cell]), mp.mp.dps // 2)
        return cell, shares[x] * mp.exp(-exponent)

    rows = [(weight(t, 1, t, c), weight(2 + c, 0, t, c)) for t, c in TYPES]

    def value(lifts):
        worst = max(a * lifts[i] + b * lifts[j] for (i, a), (j, b) in rows)
        return mp.fdot(masses, [mp.log(lift / worst) for lift in lifts])

    positive = (lifts for lifts in _candidates(masses, rows) if lifts and min(lifts) > 0)
    return mp.fdot(masses, least) + max(map(value, positive)) / steepness


def _one_arm(table, values, steepness):
    """The dual of one stratum's E[values[Y_1]], for any number of outcomes."""
    other, arm = mp.fsum(table[0]), mp.fsum(table[1])
    lowest = min(values)
    tilts = [mp.exp(-steepness * (value - lowest)) for value in values]

    def rise(others_share):
        lost = (
            m * tilt / (1 - others_share * tilt) for m, tilt in zip(table[1], tilts, strict=True)
        )
        return other / others_share - mp.fsum(lost)

    share = _falling_root(rise, mp.mpf(0), mp.mpf(1))
    lifts = [(1 - share * tilt) * (arm + other) / arm for tilt in tilts]
    logs = mp.fdot(table[1], map(mp.log, lifts)) + other * mp.log(share * (arm + other) / other)
    return mp.fdot(table[1], values) + other * lowest + logs / steepness


def _greatest(function, low, high):
    """The maximum of a function with one peak."""
    golden = (mp.sqrt(5) - 1) / 2
    left, right = high - golden * (high - low), low + golden * (high - low)
    at_left, at_right = function(left), function(right)
    for _ in range(SECTIONS):
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - golden * (high - low)
            at_left = function(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + golden * (high - low)
            at_right = function(right)
    return max(at_left, at_right)


class Referee:
    """The bounds of one `table[w, x, y]` with two treatment levels, at `theta` bits."""

    def __init__(self, table, theta):
        table = np.asarray(table, float)
        table = table[table.any((1, 2))]
        sizes = [*table[table > 0] / table.max(), theta or 1, 1]
        self.depth = 15 - int(np.log10(max(min(sizes), 5e-324)))
        with self._precision():
            # An empty cell is one that is far smaller than the budget, and that than any other.
            least = mp.mpf(10) ** -self.depth
            self.nats = max(mp.mpf(float(theta)) * mp.log(2), least * 1e-10)
            cells = np.vectorize(lambda cell: mp.mpf(float(cell)), otypes=[object])(table)
            self.table = cells / cells.sum() + least * 1e-25

    def _precision(self):
        return mp.workdps(DIGITS + 3 * self.depth)

    def _least(self, dual):
        """The best bound over the multipliers, given `dual(w, steepness)`."""

        def bound(logarithm):
            steepness = mp.exp(logarithm)
            duals = (dual(w, steepness) for w in range(len(self.table)))
            return mp.fsum(duals) - self.nats / steepness

        return _greatest(bound, mp.log(self.nats) - 10, self.depth * mp.log(10))

    def expectation(self, cost):
        """The least E[cost(x, y_treated, y_control)] for a binary outcome."""
        with self._precision():
            return self._least(lambda w, steepness: _two_arms(self.table[w], cost, steepness))

    def mean(self, values, weights=None):
        """The least E[weights[W] * values[Y_1]]."""
        weights = np.ones(len(self.table)) if weights is None else weights
        costs = [[mp.mpf(float(weight * value)) for value in values] for weight in weights]
        with self._precision():
            return self._least(lambda w, steepness: _one_arm(self.table[w], costs[w], steepness))

    def conditional(self, cost, among):
        """The least E[cost | among], where `among[x][y]` marks the cells."""
        with self._precision():
            return self.expectation(cost) / (self.table * np.array(among)[None]).sum()

    def _surplus(self, ratio, top):
        """The least of the risk under the level `top`, less `ratio` times the other's."""
        ratio = mp.mpf(ratio)
        treated, control = (1, -ratio) if top else (-ratio, 1)
        return self.expectation(lambda x, t, c: (treated * t + control * c) / max(ratio, 1))

    def ratio_is_at_least(self, ratio, top):
        """Whether no table has a smaller ratio of the risk under `top` to the other's."""
        with self._precision():
            return self._surplus(float(ratio), top) >= 0

    def ratio(self, near, top):
        """The least such ratio, by the secant method from one that it is `near`."""
        with self._precision():
            points = [(ratio, self._surplus(ratio, top)) for ratio in (near * 0.999, near * 1.001)]
            for _ in range(2):
                (a, at_a), (b, at_b) = points[-2:]
                ratio = b if at_a == at_b else b - at_b * (b - a) / (at_b - at_a)
                points.append((ratio, self._surplus(ratio, top)))
            return float(ratio)
