"""Time `jaxbounds.bounds` beside its peers, on whichever device JAX finds."""

import argparse
import functools
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import peers
from printing import header, row
from timing import once, problems, race

import jaxbounds as jb

ONE = jb.Probability(1, 1)


def against_peers(size: int) -> None:
    """Rates in intervals a second. Errors are distances from the exact or the certified answer."""
    header("work", "jaxbounds", "worst gap", "peer", "its rate", "its 99% error", "ratio", "target")
    races = [
        ((2, 2), ONE, "lagrangian", "Moreau", 20),
        ((2, 10), ONE, "lagrangian", "Moreau", 80),
        ((10, 2), ONE, "lagrangian", "Moreau", 80),
        ((2, 2), ONE, "lagrangian", "CVXPY loop", 4000),
        ((2, 2), ONE, "exact", "Moreau", 300),
        ((2, 2), jb.ATE(), "lagrangian", "Moreau", 2),
        ((3, 4), jb.ATE(), "lagrangian", "Moreau", 2),
    ]
    for shape, query, method, peer, target in races:
        tables, thetas = problems(size if query is ONE else size // 25, *shape)
        few = slice(max(size // (100 if peer == "Moreau" else 4000), 3))
        theirs = functools.partial(peers.cvxpy_loop, tables[few], thetas[few])
        if peer == "Moreau":
            theirs = peers.moreau_batched(tables[few], thetas[few], ate=query is not ONE)
        ours = functools.partial(jb.bounds, tables, thetas, query, method=method)
        *mine, other = race(ours, ours, theirs, rounds=3 if query is not ONE else 5)
        found, rate, peer_rate = ours(), len(tables) / min(mine), few.stop / other
        error = np.nanquantile(np.abs(theirs() - [found.lower[few], found.upper[few]]), 0.99)
        name = f"{'probability' if query is ONE else 'ATE'}, {shape[0]}x{shape[1]}, {method}"
        row(
            name,
            f"{rate:,.0f}",
            f"{found.gap.max():.0e}",
            peer,
            f"{peer_rate:,.0f}",
            f"{error:.0e}",
            f"{rate / peer_rate:,.1f}",
            target,
        )


def against_itself(size: int) -> None:
    """What stragglers, size, precision, gradients and strata cost."""
    header("work", "seconds", "compared with", "ratio", "target")

    def compare(name: str, work: object, base_name: str, base: object, target: object = "") -> None:
        mine, other = race(work, base, rounds=21)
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

        part = slice(size if query is ONE else size // 50)
        both, value = (
            functools.partial(jax.jit(f), tables[part], thetas[part], query)
            for f in (jax.value_and_grad(width, (0, 1)), width)
        )
        compare(f"{type(query).__name__}, {method}, with gradient", both, "the value", value, 1.5)
    resampled = functools.partial(
        jb.confidence_interval,
        [[447, 152], [146, 255]],
        0.1,
        ONE,
        key=jax.random.key(0),
        resamples=size // 10,
    )
    compare(f"bootstrap of {size // 10:,} resamples", resampled, "as many tables", solve(*easy))
    # A certificate needs the information once for each side, and that is four logarithms.
    logs = functools.partial(jax.jit(jnp.log), jnp.asarray(np.tile(tables, 2)))
    for method in ("lagrangian", "exact"):
        compare(
            f"{size:,} tables, {method}",
            solve(tables, thetas, method=method),
            "8 bare logarithms each",
            logs,
        )
    few, lots = (
        functools.partial(jb.adjusted_bounds, tables[:count], 0.05, jb.ATE())
        for count in (100, 1000)
    )
    compare("ATE with 1,000 strata", lots, "100 strata", few)

    header("tables", "working memory, MB")
    for arrays in ((tables, thetas), many):
        compiled = jax.jit(lambda t, b: jb.bounds(t, b, ONE)).lower(*arrays).compile()
        row(f"{len(arrays[0]):,}", f"{compiled.memory_analysis().temp_size_in_bytes / 1e6:.1f}")


def first_calls() -> None:
    """Tracing and compiling, before anything else has warmed JAX up."""
    header("first call", "seconds")
    tables, solve = np.random.default_rng(0).random((20_000, 2, 2)), jb.bounds
    for name, query, method in (
        ("probability", ONE, "lagrangian"),
        ("probability, exact", ONE, "exact"),
        ("ATE", jb.ATE(), "lagrangian"),
    ):
        work = functools.partial(solve, tables, 0.01, query, method=method)
        row(name, f"{once(work)[0] - once(work)[0]:.1f}")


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="tables in a batch")
    parser.add_argument("--plot", type=Path, help="also plot throughput against batch size")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    device = jax.devices()[0]
    print(
        f"device: {device.platform} ({device.device_kind}); {os.cpu_count()} CPU cores; "
        f"JAX {jax.__version__}"
    )
    first_calls()
    against_peers(arguments.size)
    against_itself(arguments.size)
    if arguments.plot:
        plot_throughput(arguments.plot, arguments.size)
