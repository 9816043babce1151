"""The solvers that jaxbounds is timed against. Neither shares code with it."""

import itertools
import math
import warnings
from collections.abc import Callable

import cvxpy as cp
import moreau
import numpy as np
import scipy.sparse

Rows = list[tuple[dict[int, object], object]]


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
    rows: Rows = []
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
    cost = np.zeros(q[-1] + 1)
    cost[q] = [kind[0] - kind[1] if ate else kind[0] == 1 for kind in types]
    return _compiled(rows, equalities, size, cost, count)


def moreau_odds(tables: np.ndarray, gamma: float) -> Callable[[], np.ndarray]:
    """As `moreau_batched`, for P(Y = 1 | do 1) under a limit on the odds: a linear program.

    The unknowns are the others' mass at each outcome, and the takers' mass with the event.
    """
    count, _, outcomes = tables.shape
    others = tables.sum((1, 2)) - tables[:, 1].sum(1)
    unconfounded = tables[:, 1] * (others / tables[:, 1].sum(1))[:, None]
    rows: Rows = [(dict.fromkeys(range(outcomes), 1), others), ({outcomes: 1}, tables[:, 1, 1])]
    for y in range(outcomes):
        rows += [({y: 1}, unconfounded[:, y] * gamma), ({y: -1}, -unconfounded[:, y] / gamma)]
    return _compiled(rows, 2, 0, np.isin(range(outcomes + 1), [1, outcomes]) * 1.0, count)


def moreau_instrument(
    tables: np.ndarray, thetas: np.ndarray, leaks: np.ndarray | None
) -> Callable[[], np.ndarray]:
    """As `moreau_batched`, for the ATE of binary `tables[:, v, x, y]`.

    Each level of the instrument has its own law q of the types, and m is everybody's. With no
    `leaks` they are equal, which needs no cones.
    """
    j, q, m = np.arange(16).reshape(2, 2, 4), 32 + np.arange(8).reshape(2, 4), 40 + np.arange(4)
    t, s, p = j + 16, q + 12, tables.sum(3)
    types, shares = np.array(list(np.ndindex(2, 2))), p.sum(2)
    rows: Rows = [
        (dict.fromkeys(j[v, x, types[:, x] == y], 1), tables[:, v, x, y])
        for v, x, y in np.ndindex(2, 2, 2)
    ]
    rows += [(dict.fromkeys(j[v, :, r], 1) | {q[v, r]: -1}, 0) for v, r in np.ndindex(2, 4)]
    rows += [(dict.fromkeys(q[:, r], 1) | {m[r]: -1}, 0) for r in range(4)]
    budgets, cones = [(dict.fromkeys(t.ravel(), 1), thetas * math.log(2))], []
    for v, x, r in np.ndindex(j.shape):
        cones += [{t[v, x, r]: 1}, {j[v, x, r]: -1}, {q[v, r]: -p[:, v, x] / shares[:, v]}]
    if leaks is None:
        rows += [({q[0, r]: 1, m[r]: -shares[:, 0]}, 0) for r in range(3)]
    else:
        budgets.append((dict.fromkeys(s.ravel(), 1), leaks * math.log(2)))
        for v, r in np.ndindex(q.shape):
            cones += [{s[v, r]: 1}, {q[v, r]: -1}, {m[r]: -shares[:, v]}]
    cost = np.zeros(44 if leaks is None else 52)
    cost[m] = types[:, 1] - types[:, 0]
    return _compiled(
        rows + budgets + [(row, 0) for row in cones], len(rows), len(cones) // 3, cost, len(tables)
    )


def _compiled(
    rows: Rows, equalities: int, cones: int, cost: np.ndarray, count: int
) -> Callable[[], np.ndarray]:
    """The rows are the equalities, then the budgets, then three for each cone."""

    def both_sides(columns: list[object]) -> np.ndarray:
        return np.tile(np.stack([np.broadcast_to(c, count) for c in columns], 1), (2, 1)) * 1.0

    entries = [sorted(row.items()) for row, _ in rows]
    values = both_sides([value for row in entries for _, value in row])
    right = both_sides([bound for _, bound in rows])
    costs = np.repeat([cost, -cost], count, axis=0)
    empty = scipy.sparse.csr_array((len(cost), len(cost)))
    solver = moreau.CompiledSolver(
        n=len(cost),
        m=len(rows),
        P_row_offsets=empty.indptr,
        P_col_indices=empty.indices,
        A_row_offsets=np.cumsum([0] + [len(row) for row in entries]),
        A_col_indices=np.array([column for row in entries for column, _ in row]),
        cones=moreau.Cones(
            num_zero_cones=equalities,
            num_nonneg_cones=len(rows) - equalities - 3 * cones,
            num_exp_cones=cones,
        ),
        settings=moreau.Settings(batch_size=2 * count),
    )

    def solve() -> np.ndarray:
        solver.setup(np.zeros((2 * count, 0)), values)
        return (np.asarray(solver.solve(costs, right).x) @ cost).reshape(2, count)

    return solve
