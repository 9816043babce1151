"""What XLA plans for an A100, with no GPU at hand. These are counts, and not timings.

Install the `cuda13` extra, and run with JAX_PLATFORMS=cpu. A kernel is charged the whole of each
operand and result, or the block of it that a loop reads or writes in place. So caches are ignored.
A loop of unknown length is charged the steps given.
"""

import argparse
import math
import re
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies
from jobs import one_probability, papers_plan
from printing import header, row

import jaxbounds as jb
from jaxbounds.engine.numerics import batching
from jaxbounds.studies.own.experiment import OwnExperiment
from jaxbounds.studies.paper.experiment import PaperExperiment
from jaxbounds.studies.worker import Worker, calls_of

# NVIDIA's figures for the A100-SXM4-80GB.
CARD = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "l2_cache_size": 40 * 2**20,
    "memory_bandwidth": 2039 * 10**9,
    "device_memory_size": 80 * 2**30,
    "cuda_compute_capability": "{ major: 8 }",
}
STUDY_MODELS = 10_000_000
KERNELS = {"fusion", "custom-call", "copy", "sort", "reduce-window", "scatter"}


def described_card() -> jax.Device:
    """A device that can be compiled for, and runs nothing."""
    fields = " ".join(f"{name}: {value}" for name, value in CARD.items())
    target = f'platform_name: "CUDA" gpu_device_info {{ {fields} }} dnn_version_info {{ major: 9 }}'
    return topologies.get_topology_desc("", "cuda", target_config=target, topology="1x1x1").devices[
        0
    ]


def compiled_for_card(function: Callable[..., Any], *shapes: tuple[Any, Any]) -> Any:
    """`function` of arrays with these shapes and types."""
    place = jax.sharding.SingleDeviceSharding(described_card())
    return (
        jax.jit(function)
        .lower(*(jax.ShapeDtypeStruct(*s, sharding=place) for s in shapes))
        .compile()
    )


def size_of(kind: str) -> int:
    """The bytes of an HLO type, which may be a tuple."""
    arrays = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", kind)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", axes))) for bits, axes in arrays
    )


def costs(text: str, steps: int) -> np.ndarray:
    """The kernels launched, the waits for the host, and the bytes moved."""
    computations = {}
    for block in text.split("\n\n"):
        if found := re.match(r"\s*(ENTRY )?(%\S+) \(", block):
            instructions = re.findall(r"(%\S+) = (.+?) ([a-z-]+)\(([^)]*)\)(.*)", block)
            computations["entry" if found[1] else found[2]] = instructions

    def untouched(attributes: str) -> int:
        """The bytes of a fusion's operands and results that lie outside the slices it uses."""
        called = re.search(r"calls=(%[\w.-]+)", attributes)
        instructions = computations[called[1]] if called else []
        sizes = {name: size_of(kind) for name, kind, *_ in instructions}
        whole = {name for name, _, operation, *_ in instructions if operation == "parameter"}
        spared = {}
        for name, _, operation, operands, _ in instructions:
            first, *others = re.findall(r"%[\w.-]+", operands) or [None]
            if operation == "dynamic-slice" and first in whole:
                spared[first] = sizes[first] - sizes[name]
            elif operation == "dynamic-update-slice" and first in whole:
                spared[first] = 2 * sizes[first] - sizes[others[0]]
        return sum(spared.values())

    def rounds_of(attributes: str) -> int:
        """How often a loop of unknown length goes round. Some take several steps each time."""
        if re.search(r'op_name="[^"]*/fill_lanes/while"', attributes):
            return 1
        in_a_round = re.search(r'op_name="[^"]*rounds_of_(\d+)\)*/while"', attributes)
        return math.ceil(steps / int(in_a_round[1])) if in_a_round else steps

    def of(computation: str) -> np.ndarray:
        total, sizes = (
            np.zeros(3),
            {name: size_of(kind) for name, kind, *_ in computations[computation]},
        )
        for name, _, operation, operands, rest in computations[computation]:
            inner = (
                [of(c) for c in re.findall(r"%[\w.-]+", rest) if c in computations]
                if operation in ("while", "call", "conditional")
                else []
            )
            if operation == "while":
                known = re.search(r'known_trip_count":{"n":"(\d+)', rest)
                if known:
                    total += int(known[1]) * sum(inner)
                else:
                    total += rounds_of(rest) * (sum(inner) + np.array([0, 1, 0]))
            elif operation in KERNELS:
                read = sum(sizes.get(each, 0) for each in set(re.findall(r"%[\w.-]+", operands)))
                total += [1, 0, sizes[name] + read - untouched(rest)]
            else:
                total += sum(inner)
        return total

    return of("entry")


def programs(dtype: str) -> Iterator[tuple[str, int, int, Callable[..., Any], list[Any]]]:
    """Each one's name, problems, steps of a loop, function and arguments."""
    one, key = jb.Probability(1, 1), ((2,), "uint32")

    def solver(
        count: int, shape: tuple[int, int], query: jb.Query, **options: Any
    ) -> tuple[Any, Any]:
        return lambda t, b: jb.bounds(t, b, query, **options), [
            ((count, *shape), dtype),
            ((count,), dtype),
        ]

    yield "probability", 2**19, 8, *(plain := solver(2**19, (2, 2), one))
    yield "exact", 2**19, 8, *solver(2**19, (2, 2), one, method="exact")
    yield "gradient", 2**19, 8, jax.grad(lambda *a: plain[0](*a).lower.sum(), (0, 1)), plain[1]
    yield "ATE 2x2", 2**18, 8, *solver(2**18, (2, 2), jb.ATE())
    yield "probability, 2 blocks", 2**20, 8, *solver(2**20, (2, 2), one)
    yield "ATE 2x2, 4 blocks", 2**20, 8, *solver(2**20, (2, 2), jb.ATE())
    # The ends that need a search fit in the lanes, so those are filled once.
    yield "ATE 3x4", 2**16, 14, *solver(2**16, (3, 4), jb.ATE())
    for kind in ("bootstrap", "melded"):

        def limits(counts: jax.Array, key: jax.Array, kind: str = kind) -> jb.Interval:
            return jb.confidence_interval(counts, 0.1, one, kind=kind, key=key)

        yield kind, 256_000, 8, limits, [((256, 2, 2), dtype), key]
    rows = [((2**17, 2, 2), dtype), ((2**17,), "int32"), ((2**17,), dtype)]
    yield "estimate", 2**17, 8, lambda *rows: jb.estimate(*rows, 0.01), rows

    def draw(key: jax.Array) -> jb.Model:
        return jb.sample_model(key, 2, 2, stream=2)

    yield "model", 2**19, 4, jax.vmap(draw), [((2**19, 2), "uint32")]


def peak_bytes(program: Any) -> int:
    """A program's input, output and working memory."""
    use = program.memory_analysis()
    return use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes


def studies(dtype: str) -> Iterator[tuple[str, Any, str]]:
    """Each one's name, experiment and store."""
    default = PaperExperiment(papers_plan(STUDY_MODELS, dtype))
    yield "study", default, "rows"
    yield "study's summary", default, "summary"
    yield "study, 100 hidden states", PaperExperiment(papers_plan(STUDY_MODELS, dtype, 100)), "rows"
    trial = OwnExperiment(one_probability, models=STUDY_MODELS, seed=0, precision=dtype)
    yield "trial's summary", trial, "summary"


def study_costs(experiment: Any, store: str) -> tuple[np.ndarray, int]:
    """The `costs` of every call of a whole study with its default shards, and its peak bytes."""
    worker = Worker(experiment, [described_card()])
    size, solve = worker.program
    chunk = experiment.plan.shard_size(None, store)
    models = range(experiment.plan.models)
    calls = list(calls_of([models[first : first + chunk] for first in models[::chunk]], size))
    total = len(calls) * costs(solve.as_text(), 8)
    if store == "rows":
        return total, peak_bytes(solve)
    places = jax.ShapeDtypeStruct((size,), "uint32", sharding=worker.sharding)
    with jax.enable_x64(True):
        reduce = worker.reduce.lower(places, solve.out_info, np.uint32(0), np.uint32(0)).compile()
    total += sum(map(len, calls)) * costs(reduce.as_text(), 8)
    return total, max(peak_bytes(solve), peak_bytes(reduce))


def show(name: str, dtype: str, count: int, total: np.ndarray, peak: int) -> None:
    """Print the row of a plan for `count` problems."""
    kernels, waits, moved = total
    row(name, dtype, *(f"{n:,.0f}" for n in (count, kernels, waits, moved / count, peak / 1e6)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", help="the names of the programs to compile")
    parser.add_argument("--precision", nargs="+", default=["float64", "float32"])
    parser.add_argument("--capacity", type=int, help="try this power of 2 as a block's entries")
    given = parser.parse_args()
    if given.capacity:
        batching.CAPACITY["accelerator"] = 2**given.capacity
    header("program", "precision", "problems", "kernels", "waits", "bytes a problem", "peak MB")
    for dtype in given.precision:
        with jax.enable_x64(dtype == "float64"), mock.patch("jax.default_backend", lambda: "gpu"):
            for name, count, steps, function, shapes in programs(dtype):
                if name in (given.only or [name]):
                    program = compiled_for_card(function, *shapes)
                    show(name, dtype, count, costs(program.as_text(), steps), peak_bytes(program))
            for name, experiment, store in studies(dtype):
                if name in (given.only or [name]):
                    show(name, dtype, STUDY_MODELS, *study_costs(experiment, store))
