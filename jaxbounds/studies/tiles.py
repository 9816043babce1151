"""How many trials a device solves side by side: a *tile*.

Its size depends on neither the shards nor the number of devices, so those change no bit of a row.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.stages import Compiled

from jaxbounds.engine.numerics.devices import is_cpu

CPU_BYTES = 2**26  # for each core, whose cache a larger tile would overflow
SMALL_CARD_BYTES = 12 * 2**30  # what JAX takes of 16 GB, for a card that does not say
CARD_SHARE = 1 / 8  # for one tile. Several are under way at once.
# A first guess at the bytes that a trial needs, for each entry of its largest array.
BYTES_PER_ENTRY = 128
FEWEST_TILES = 8  # in a study, so that little of it is the last tile's padding


def memory_budget(device: jax.Device) -> float:
    """The bytes that one tile may take."""
    if is_cpu():
        return CPU_BYTES
    statistics = None
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        statistics = device.memory_stats()
    return CARD_SHARE * (statistics or {}).get("bytes_limit", SMALL_CARD_BYTES)


def _array_sizes(part: Any) -> Iterator[int]:
    """The entries of each array that a jaxpr makes, in its loops and calls too."""
    if isinstance(part, tuple | list):
        for each in part:
            yield from _array_sizes(each)
    for equation in getattr(part, "eqns", ()):
        yield from (getattr(result.aval, "size", 1) for result in equation.outvars)
        yield from _array_sizes(list(equation.params.values()))


def _power_of_two_within(size: float) -> int:
    return 2 ** int(math.log2(max(size, 1)))


def first_guess(jaxpr: Any, budget: float) -> int:
    """A tile that is likely to fit, from one trial's jaxpr. It spares a compilation or two."""
    largest = max([1, *_array_sizes(jaxpr)])
    return _power_of_two_within(budget / (BYTES_PER_ENTRY * largest))


def needed_bytes(program: Compiled) -> int:
    """The compiler's estimate of the memory that a program takes on each device."""
    use = program.memory_analysis()
    return use.temp_size_in_bytes + use.output_size_in_bytes if use else 0


def fitted(
    compile_for: Callable[[int], Compiled], guess: int, models: int, budget: float
) -> tuple[int, Compiled]:
    """The tile and its program: the `guess`, made smaller until the compiler says that it fits."""
    tile = min(guess, -(-models // FEWEST_TILES))
    program = compile_for(tile)
    while tile > 1 and (needed := needed_bytes(program)) > budget:
        tile = _power_of_two_within(tile * budget / needed)
        program = compile_for(tile)
    return tile, program
