"""What every study has: the settings that decide its rows, and an experiment that makes them."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from jaxbounds.support.arguments import choice, whole

SHARD_ROWS = 500_000  # which a shard's default size is near
MAX_SHARD_ROWS = 10_000_000
MAX_SHARDS = 1_000_000
SUMMARY_SCALE = 16  # how many times as many models a shard of sums stands for

# A trial's named numbers. Those of many trials have one more axis in front.
Results = Mapping[str, Any]
# What a summary is made from. Two are joined by `+`.
Sums = Any


@dataclass(frozen=True, kw_only=True)
class StudyPlan(abc.ABC):
    """A study's settings, as the manifest stores them."""

    models: int
    seed: int
    precision: str

    def __post_init__(self) -> None:
        self._require_whole("models", 1, 2**32)
        self._require_whole("seed", 0, 2**32 - 1)
        choice("precision", self.precision, ("float64", "float32"))

    def _require_whole(self, name: str, least: int, most: int) -> None:
        object.__setattr__(self, name, whole(name, getattr(self, name), least, most))

    @property
    @abc.abstractmethod
    def rows_per_model(self) -> int:
        """How many rows each model has."""

    @property
    def weight(self) -> int:
        """The room that a model takes in a shard, in rows of the paper's study."""
        return self.rows_per_model

    def key(self, number: Array | np.uint32) -> Array:
        """The key of one trial."""
        return jax.random.fold_in(jax.random.key(np.uint32(self.seed), impl="threefry2x32"), number)

    def shard_size(self, chunk: int | None, store: str, most: int = 2**32) -> int:
        """The models in a shard: `chunk`, if it is within limits, or by default up to `most`."""
        scale = SUMMARY_SCALE if store == "summary" else 1
        least = -(-self.models // MAX_SHARDS)
        if chunk is None:
            chunk = min(scale * 2 ** (SHARD_ROWS // self.weight).bit_length(), max(most, least))
        return whole("chunk", chunk, least, scale * MAX_SHARD_ROWS // self.weight)


class Fingerprint(NamedTuple):
    """A few numbers from a study's first trials, by which a changed experiment is recognised."""

    models: list[float]
    samples: list[float] | None = None  # for the paper's finite samples; early studies lack it


class Experiment(Protocol):
    """What a study runs on the device."""

    @property
    def plan(self) -> StudyPlan:
        """Its settings."""

    def trial(self, key: Array) -> Results:
        """One trial."""

    def reduce(self, results: Results, counted: Array) -> tuple[Any, Array]:
        """The sums of the `counted` trials, along a first axis, and which of them were missed."""

    def total(self, parts: Any) -> Sums:
        """The sums of every device, on the host, from their `reduce` joined along that axis."""
