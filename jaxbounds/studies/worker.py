"""Turn model numbers into results or their sums, on every local device.

The shards' numbers are joined into one stream, which is cut into *calls* of a tile for each device.
So each model is solved once, whatever the sizes of a shard and a tile. The results are then cut
back into shards.
"""

import contextlib
import functools
import itertools
import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled

from jaxbounds.engine.numerics.devices import is_cpu, local_devices
from jaxbounds.engine.numerics.sharding import on_each_device
from jaxbounds.engine.numerics.threads import cores, in_threads
from jaxbounds.studies import tiles
from jaxbounds.studies.plan import Experiment, Results, Sums

T = TypeVar("T")
# Beyond the call that is awaited. An accelerator solves one while another is copied back.
ACCELERATOR_CALLS_AHEAD = 3
CALLS_AHEAD_PER_CORE = 2


class Piece(NamedTuple):
    """The part of a shard that is in one call."""

    shard: range
    numbers: range
    start: int  # its place in the call

    @property
    def stop(self) -> int:
        """The place after its last."""
        return self.start + len(self.numbers)


class Reduced(NamedTuple):
    """Some trials' sums, and the numbers of those that were missed."""

    sums: Sums
    missed: np.ndarray


def calls_of(shards: Sequence[range], size: int) -> Iterator[list[Piece]]:
    """The shards, cut into calls of `size` models. Only the last may have fewer."""
    call: list[Piece] = []
    for shard in shards:
        left = shard
        while left:
            start = call[-1].stop if call else 0
            room = size - start
            call.append(Piece(shard, left[:room], start))
            left = left[room:]
            if call[-1].stop == size:
                yield call
                call = []
    if call:
        yield call


@jax.jit
def _numbered(numbers: Array, places: Array, piece: Array) -> Array:
    """A call's numbers with one more piece's. To send them all would take as long as to solve."""
    start, stop, first = piece
    return jnp.where(places < start, numbers, first + jnp.minimum(places, stop - 1) - start)


def joined(parts: list[Results]) -> Results:
    """The results of consecutive pieces as one."""
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def added(parts: list[Reduced]) -> Reduced:
    """The sums of consecutive pieces as one."""
    sums = functools.reduce(operator.add, (part.sums for part in parts))
    return Reduced(sums, np.concatenate([part.missed for part in parts]))


class Worker:
    """An experiment on some devices. It traces the trial at once, and compiles it when needed."""

    def __init__(self, experiment: Experiment, devices: Sequence[jax.Device] = ()) -> None:
        self.experiment = experiment
        self.devices = devices or local_devices()
        mesh = Mesh(np.array(self.devices), ("models",))
        self.sharding = NamedSharding(mesh, PartitionSpec("models"))
        self.memory_budget = tiles.memory_budget(self.devices[0])
        self._trial = jax.jit(lambda number: experiment.trial(experiment.plan.key(number)))
        one_trial = self._trial.trace(np.uint32(0)).jaxpr
        self.largest_tile = tiles.first_guess(one_trial, self.memory_budget)
        self.reduce = jax.jit(self._reduce)

    def _solve(self, numbers: Array) -> Results:
        def tile(arrays: Sequence[Array], _: None) -> Results:
            return jax.vmap(self._trial)(*arrays)

        return on_each_device(tile, (numbers,), numbers.shape, None)

    def _reduce(self, places: Array, results: Results, start: Array, stop: Array) -> Any:
        def tile(arrays: Sequence[Any], _: None) -> Any:
            counted, own = arrays
            return self.experiment.reduce(own, counted)

        arrays: Any = (start <= places) & (places < stop), results
        return on_each_device(tile, arrays, places.shape, None)

    def _compile_for(self, tile: int) -> Compiled:
        numbers = jax.ShapeDtypeStruct(
            (tile * len(self.devices),), "uint32", sharding=self.sharding
        )
        return jax.jit(self._solve, out_shardings=self.sharding).lower(numbers).compile()

    @functools.cached_property
    def program(self) -> tuple[int, Compiled]:
        """The models in a call, and the program that solves them."""
        models = self.experiment.plan.models
        tile, solve = tiles.fitted(self._compile_for, self.largest_tile, models, self.memory_budget)
        return tile * len(self.devices), solve

    @functools.cached_property
    def _places(self) -> Array:
        size, _ = self.program
        return jax.device_put(np.arange(size, dtype="uint32"), self.sharding)

    def _solved(self, call: list[Piece]) -> Results:
        """A call's results, on the devices. Copies of its last model make up the number."""
        _, solve = self.program
        numbers = self._places
        for piece in call:
            where = np.array([piece.start, piece.stop, piece.numbers.start], "uint32")
            numbers = _numbered(numbers, self._places, where)
        return solve(numbers)

    def _rows_of(self, call: list[Piece]) -> list[tuple[range, Results]]:
        results = jax.device_get(self._solved(call))
        return [
            (piece.shard, {name: part[piece.start : piece.stop] for name, part in results.items()})
            for piece in call
        ]

    def _sums_of(self, call: list[Piece]) -> list[tuple[range, Reduced]]:
        results = self._solved(call)

        def reduced(piece: Piece) -> Reduced:
            ends = np.uint32(piece.start), np.uint32(piece.stop)
            # In float32 a long sum would lose digits.
            with jax.enable_x64(True):
                parts, missed = jax.device_get(self.reduce(self._places, results, *ends))
            numbers = piece.numbers.start + np.flatnonzero(missed[piece.start : piece.stop])
            return Reduced(self.experiment.total(parts), numbers)

        return [(piece.shard, reduced(piece)) for piece in call]

    def _by_shard(
        self, work: Callable[[list[Piece]], list[tuple[range, T]]], shards: Sequence[range]
    ) -> Generator[list[T], None, None]:
        """What `work` makes of each shard's pieces, while later calls are under way."""
        if not shards:
            return
        size, _ = self.program
        ahead = CALLS_AHEAD_PER_CORE * cores() if is_cpu() else ACCELERATOR_CALLS_AHEAD
        with contextlib.closing(in_threads(work, calls_of(shards, size), ahead)) as calls:
            pieces = itertools.chain.from_iterable(calls)
            for _, of_shard in itertools.groupby(pieces, operator.itemgetter(0)):
                yield [made for _, made in of_shard]

    def rows(self, shards: Sequence[range]) -> Generator[list[Results], None, None]:
        """Each shard's results in turn, as pieces for `joined`."""
        return self._by_shard(self._rows_of, shards)

    def sums(self, shards: Sequence[range]) -> Generator[list[Reduced], None, None]:
        """Each shard's sums in turn, as pieces for `added`."""
        return self._by_shard(self._sums_of, shards)

    def results(self, numbers: range) -> Results:
        """The results of a few trials."""
        [pieces] = self.rows([numbers])
        return joined(pieces)
