"""The solvers that jaxbounds is timed against. Neither shares code with it."""

import itertools
import math
import warnings
from collections.abc import Callable

import cvxpy as cp
import moreau
import numpy as np
import scipy.sparse


def cvxpy_loop(tables: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """`[2, table]`: bounds on P(Y = 1 | do 1), building and solving one program at a time."""
    out = np.full((2, len(tables)), np.nan)
    for i, (table, theta) in enumerate(zip(tables, thetas, strict=True)):
        p = table.sum(1)
        joint = cp.Variable(table.shape, nonneg=True)
        independent = p[:, None] @ cp.sum(joint, axis=0, keepdims=True)
        rules = [
            joint[1] == table[1],
            cp.sum(joint, axis=1) == p,
            cp.sum(cp.rel_entr(joint, independent)) <= theta * math.log(2),
        ]
        for side, goal in enumerate((cp.Minimize, cp.Maximize)):
            with warnings.catch_warnings(action="ignore"):
                try:
                    out[side, i] = cp.Problem(goal(cp.sum(joint[:, 1])), rules).solve(cp.CLARABEL)
                except cp.SolverError:
                    continue
    return out


def moreau_batched(tables: np.ndarray, thetas: np.ndarray, ate: bool) -> Callable[[], np.ndarray]:
    """A compiled solver of P(Y = 1 | do 1), or of the ATE of 1 against 0, on the full table.

    The unknowns are the table J, its marginal q and the terms t of the information, with
    (-t, J, p q) in the exponential cone. Only loading the numbers and solving is timed.
    """
    count, levels, outcomes = tables.shape
    arms = (1, 0) if ate else (1,)
    types = list(itertools.product(range(outcomes), repeat=len(arms)))
    size = levels * len(types)
    j = np.arange(size).reshape(levels, -1)
    t, q = j + size, 2 * size + np.arange(len(types))
    p = tables.sum(2)
    rows: list[tuple[dict[int, object], object]] = []
    for x in range(levels):
        if x not in arms:
            rows.append((dict.fromkeys(j[x], 1), p[:, x]))
            continue
        for y in range(outcomes):
            members = [r for r, kind in enumerate(types) if kind[arms.index(x)] == y]
            rows.append((dict.fromkeys(j[x, members], 1), tables[:, x, y]))
    rows += [(dict.fromkeys(j[:, r], 1) | {q[r]: -1}, 0) for r in range(len(types))]
    equalities = len(rows)
    rows.append((dict.fromkeys(t.ravel(), 1), thetas * math.log(2)))
    for x, r in np.ndindex(j.shape):
        rows += [({t[x, r]: 1}, 0), ({j[x, r]: -1}, 0), ({q[r]: -p[:, x]}, 0)]

    def both_sides(columns: list[object]) -> np.ndarray:
        return np.tile(np.stack([np.broadcast_to(c, count) for c in columns], 1), (2, 1)) * 1.0

    entries = [sorted(row.items()) for row, _ in rows]
    values = both_sides([value for row in entries for _, value in row])
    right = both_sides([bound for _, bound in rows])
    cost = np.zeros(q[-1] + 1)
    cost[q] = [kind[0] - kind[1] if ate else kind[0] == 1 for kind in types]
    costs = np.repeat([cost, -cost], count, axis=0)
    empty = scipy.sparse.csr_array((len(cost), len(cost)))
    solver = moreau.CompiledSolver(
        n=len(cost),
        m=len(rows),
        P_row_offsets=empty.indptr,
        P_col_indices=empty.indices,
        A_row_offsets=np.cumsum([0] + [len(row) for row in entries]),
        A_col_indices=np.array([column for row in entries for column, _ in row]),
        cones=moreau.Cones(num_zero_cones=equalities, num_nonneg_cones=1, num_exp_cones=size),
        settings=moreau.Settings(batch_size=2 * count),
    )

    def solve() -> np.ndarray:
        solver.setup(np.zeros((2 * count, 0)), values)
        return (np.asarray(solver.solve(costs, right).x) @ cost).reshape(2, count)

    return solve
