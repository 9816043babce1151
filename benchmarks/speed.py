"""Time `jaxbounds.bounds` beside its peers, on whichever device JAX finds."""

import argparse
import functools
import os
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import peers
from printing import header, row
from timing import once, problems, race

import jaxbounds as jb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.cases import instrumented_models

ONE = jb.Probability(1, 1)


def against_peers(size: int) -> None:
    """Rates in intervals a second. Errors are distances from the exact or the certified answer."""
    header("work", "jaxbounds", "worst gap", "peer", "its rate", "its 99% error", "ratio", "target")
    races = [
        ((2, 2), ONE, "lagrangian", "Moreau", 230),
        ((2, 10), ONE, "lagrangian", "Moreau", 80),
        ((10, 2), ONE, "lagrangian", "Moreau", 80),
        ((2, 2), ONE, "lagrangian", "CVXPY loop", 4000),
        ((2, 2), ONE, "exact", "Moreau", 300),
    ]
    for shape, query, method, peer, target in races:
        tables, thetas = problems(size, *shape)
        few = slice(max(size // (100 if peer == "Moreau" else 4000), 3))
        theirs = functools.partial(peers.cvxpy_loop, tables[few], thetas[few])
        if peer == "Moreau":
            theirs = peers.moreau_batched(tables[few], thetas[few], ate=False)
        ours = functools.partial(jb.bounds, tables, thetas, query, method=method)
        *mine, other = race(ours, ours, theirs, rounds=3)
        found, rate, peer_rate = ours(), len(tables) / min(mine), few.stop / other
        error = np.nanquantile(np.abs(theirs() - [found.lower[few], found.upper[few]]), 0.99)
        rates = f"{rate:,.0f}", f"{found.gap.max():.0e}", peer, f"{peer_rate:,.0f}"
        name = f"probability, {shape[0]}x{shape[1]}, {method}"
        row(name, *rates, f"{error:.0e}", f"{rate / peer_rate:,.0f}", target)

    table, theta = problems(1, 2, 2)
    ours = functools.partial(jb.bounds, table, theta, ONE)
    mine, other = race(ours, peers.moreau_batched(table, theta, ate=False), rounds=200)
    rates = f"{1 / mine:,.0f}", "", "Moreau", f"{1 / other:,.0f}", ""
    row("probability, one 2x2 table", *rates, f"{other / mine:.1f}", 1)


def effects(size: int) -> None:
    """Each query beside Moreau's ATE on the same tables."""
    header("work", "jaxbounds", "converged", "Moreau's ATE", "99% apart", "ratio", "target")
    contrasts = jb.ATE(), jb.ATT(), jb.PNS(), jb.PN(), jb.PS()
    for shape, count, few, asked in (
        ((2, 2), size, size // 100, [*((q, 40) for q in contrasts), (jb.RiskRatio(), 60)]),
        ((3, 4), size // 5, size // 250, [(jb.ATE(), 60)]),
        ((2, 10), size // 25, size // 1000, [(jb.ATE(), 50), (jb.Mean(1), "")]),
    ):
        tables, thetas = problems(count, *shape)
        # The sampler can empty a cell, and a query that divides by it is undefined.
        tables = np.maximum(tables, 1e-300)
        theirs = peers.moreau_batched(tables[:few], thetas[:few], ate=True)
        ours = [functools.partial(jb.bounds, tables, thetas, query) for query, _ in asked]
        other, *times = race(theirs, *ours, rounds=4)
        for (query, target), work, seconds in zip(asked, ours, times, strict=True):
            found, rate = work(), count / seconds
            apart = np.nanquantile(np.abs(theirs() - [found.lower[:few], found.upper[:few]]), 0.99)
            row(
                f"{type(query).__name__}, {shape[0]}x{shape[1]}",
                f"{rate:,.0f}",
                f"{found.converged.mean():.2%}",
                f"{few / other:,.0f}",
                f"{apart:.0e}" if isinstance(query, jb.ATE) else "",
                f"{rate * other / few:,.0f}",
                target,
            )


def odds(size: int) -> None:
    """A limit on the odds, alone and with theta, beside the same query under theta."""
    header(
        "work", "alone", "over theta's rate", "with theta", "over theta's rate", "Moreau", "ratio"
    )
    few = size // 100
    for query, shape, count in (
        (ONE, (2, 2), size),
        (jb.ATE(), (2, 2), size),
        (jb.RiskRatio(), (2, 2), size),
        (jb.Mean(1), (2, 10), size // 10),
    ):
        tables, thetas = problems(count, *shape)
        tables = np.maximum(tables, 1e-100)
        works = [
            functools.partial(jb.bounds, tables, budget, query, gamma=gamma)
            for budget, gamma in ((np.inf, 2.0), (thetas, 2.0), (thetas, None))
        ]
        peer = ["", ""]
        alone, together, by_theta = (count / seconds for seconds in race(*works))
        if query is ONE:
            theirs = peers.moreau_odds(tables[:few], 2.0)
            assert np.nanquantile(abs(theirs()[0] - works[0]().lower[:few]), 0.9) < 1e-6
            ours, other = race(works[0], theirs)
            peer = [f"{few / other:,.0f}", f"{count / ours * other / few:,.0f}"]
        rates = (text for r in (alone, together) for text in (f"{r:,.0f}", f"{r / by_theta:.2f}"))
        row(f"{type(query).__name__}, {shape[0]}x{shape[1]}", *rates, *peer)


def instruments(size: int) -> None:
    """The ATE of binary tables with a binary instrument, at the true budgets of random models."""
    header("work", "jaxbounds", "converged", "Moreau", "99% apart", "ratio", "target")
    models, few = instrumented_models(2 * size // 5, 2, 2, 2), slice(size // 200)
    for leaky, name in enumerate(("no leak", "a leak")):
        tables, thetas, leaks = (a[leaky::2] for a in models[:3])
        theirs = peers.moreau_instrument(tables[few], thetas[few], leaks[few] if leaky else None)
        ours = functools.partial(jb.instrument_bounds, tables, thetas, jb.ATE(), leaks)
        mine, other = race(ours, theirs, rounds=3)
        found, rate, peer = ours(), len(tables) / mine, few.stop / other
        apart = np.nanquantile(np.abs(theirs() - [found.lower[few], found.upper[few]]), 0.99)
        cells = f"{rate:,.0f}", f"{found.converged.mean():.2%}", f"{peer:,.0f}", f"{apart:.0e}"
        row(f"instrument, {name}", *cells, f"{rate / peer:.0f}", 20 if leaky else 30)


def against_itself(size: int) -> None:
    """What stragglers, size, precision, gradients and strata cost."""
    header("work", "seconds", "compared with", "ratio", "target")

    def compare(name: str, work: object, base_name: str, base: object, target: object = "") -> None:
        mine, other = race(work, base, rounds=7)
        row(name, f"{mine:.3g}", base_name, f"{mine / other:.2f}", target)

    def solve(
        tables: np.ndarray, thetas: object, query: jb.Query = ONE, **options: object
    ) -> object:
        return functools.partial(jb.bounds, tables, thetas, query, **options)

    tables, thetas = problems(size, 2, 2)
    plain, tenth = solve(tables, thetas), slice(size // 10)
    # The hardest problem is the slowest that a search of extreme tables finds.
    rng = np.random.default_rng(0)
    extreme = 10 ** rng.uniform(-24, 0, (size, 2, 2))
    near = np.asarray(jb.entropy_threshold(extreme, ONE).lower) * (
        1 - 10 ** rng.uniform(-12, 0, size)
    )
    steps = np.asarray(jb.bounds(extreme, near, ONE).steps)
    easy = tables[tenth], thetas[tenth]
    mixed = [
        np.concatenate([a[1:], b[steps.argmax()][None]])
        for a, b in zip(easy, (extreme, near), strict=True)
    ]
    compare(
        f"{size // 10:,} tables and the hardest known ({steps.max()} steps)",
        solve(*mixed),
        "without it",
        solve(*easy),
        1.3,
    )
    many = np.tile(tables, (10, 1, 1)), np.tile(thetas, 10)
    # Ten calls in a row, since the best of short timings is luckier than the best of long ones.
    large, ten = race(solve(*many), lambda: [plain() for _ in range(10)], rounds=7)
    row(f"{10 * size:,} tables", f"{large:.3g}", f"{size:,}", f"{10 * large / ten:.2f}", 11)
    compare("float32", solve(tables.astype("float32"), thetas), "float64", plain)

    for query, method in ((ONE, "lagrangian"), (ONE, "exact"), (jb.ATE(), "lagrangian")):

        def width(
            tables: jax.Array, thetas: jax.Array, query: jb.Query, method: str = method
        ) -> jax.Array:
            found = jb.bounds(tables, thetas, query, method=method)
            return (found.upper - found.lower).sum()

        both, value = (
            functools.partial(jax.jit(f), tables, thetas, query)
            for f in (jax.value_and_grad(width, (0, 1)), width)
        )
        compare(f"{type(query).__name__}, {method}, with gradient", both, "the value", value, 1.5)
    # A certificate needs the information once for each side, and that is four logarithms.
    logs = functools.partial(jax.jit(jnp.log), jnp.asarray(np.tile(tables, 2)))
    for method in ("lagrangian", "exact"):
        compare(
            f"{size:,} tables, {method}",
            solve(tables, thetas, method=method),
            "8 bare logarithms each",
            logs,
        )
    compare(
        f"an ATE with {size:,} strata",
        functools.partial(jb.adjusted_bounds, tables, 0.05, jb.ATE()),
        "as many tables",
        solve(tables, 0.05, jb.ATE()),
        10,
    )

    header("query", f"working memory for {size:,} tables, MB", f"for {10 * size:,}")
    for query in (ONE, jb.ATE()):
        programs = [jax.jit(jb.bounds).lower(*a, query).compile() for a in ((tables, thetas), many)]
        sizes = (p.memory_analysis().temp_size_in_bytes / 1e6 for p in programs)
        row(type(query).__name__, *(f"{megabytes:.1f}" for megabytes in sizes))


def first_calls(size: int) -> None:
    """Tracing and compiling, for 2x2 tables. Each is the better of two, from empty caches."""
    header("first call", "seconds", "ratio to a probability", "target")
    tables, base = np.random.default_rng(0).random((size // 5, 2, 2)), None
    for query in (ONE, jb.ATE(), jb.ATT(), jb.PNS(), jb.PN(), jb.PS(), jb.RiskRatio()):
        work, seconds = functools.partial(jb.bounds, tables, 0.01, query), []
        for _ in range(2):
            jax.clear_caches()
            seconds.append(once(work)[0] - once(work)[0])
        base = base or min(seconds)
        row(type(query).__name__, f"{min(seconds):.1f}", f"{min(seconds) / base:.1f}", 1.5)


def plot_throughput(path: Path, size: int) -> None:
    """Intervals a second against the size of the batch."""
    tables, thetas = problems(size, 2, 2)
    sizes = [10**k for k in range(len(str(size)))]
    _, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    for name, most, make in (
        ("exact", size, lambda t, b: lambda: jb.bounds(t, b, ONE, method="exact")),
        ("lagrangian", size, lambda t, b: lambda: jb.bounds(t, b, ONE)),
        ("Moreau", size // 10, lambda t, b: peers.moreau_batched(t, b, ate=False)),
        ("CVXPY loop", 10, lambda t, b: lambda: peers.cvxpy_loop(t, b)),
    ):
        counts = [count for count in sizes if count <= most]
        rates = [
            count / race(make(tables[:count], thetas[:count]), rounds=3)[0] for count in counts
        ]
        axes.loglog(counts, rates, "o-", label=name)
    axes.set(
        xlabel="tables in the batch",
        ylabel="intervals a second",
        title=f"One probability, 2x2, float64, {jax.devices()[0].device_kind}",
    )
    axes.legend()
    plt.savefig(path, dpi=110)


PARTS = {
    "compiling": first_calls,
    "peers": against_peers,
    "effects": effects,
    "odds": odds,
    "instruments": instruments,
    "itself": against_itself,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="tables in a batch")
    parser.add_argument("--plot", type=Path, help="also plot throughput against batch size")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="the tables to print")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    device = jax.devices()[0]
    print(
        f"device: {device.platform} ({device.device_kind}); {os.cpu_count()} CPU cores; "
        f"JAX {jax.__version__}"
    )
    for name in arguments.only or PARTS:
        PARTS[name](arguments.size)
    if arguments.plot:
        plot_throughput(arguments.plot, arguments.size)
