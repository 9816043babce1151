"""What a study is: the settings that decide its rows."""

from dataclasses import dataclass

from jaxbounds.support.arguments import choice, whole
from jaxbounds.support.catalogue import ASSUMPTIONS, STUDIED

STORED = ("none", *ASSUMPTIONS)  # each query has a row under each
MAX_LEVELS = 100
MAX_SHARD_ROWS = 10_000_000
MAX_SHARDS = 1_000_000


@dataclass(frozen=True)
class PaperPlan:
    """The settings, as the manifest stores them."""

    treatments: int
    outcomes: int
    models: int
    seed: int
    hidden: int
    samples: int | None
    queries: tuple[str, ...]
    precision: str
    sampler: str
    stream: int = 1

    def __post_init__(self) -> None:
        limits = {
            "treatments": (2, MAX_LEVELS),
            "outcomes": (2, MAX_LEVELS),
            "hidden": (1, MAX_LEVELS),
            "models": (1, 2**32),
            "seed": (0, 2**32 - 1),
            "stream": (1, 2),
        } | ({} if self.samples is None else {"samples": (1, 2**24)})
        for name, (least, most) in limits.items():
            object.__setattr__(self, name, whole(name, getattr(self, name), least, most))
        choice("precision", self.precision, ("float64", "float32"))
        for query in self.queries or (None,):
            choice("each of queries", query, STUDIED)
        object.__setattr__(self, "queries", tuple(name for name in STUDIED if name in self.queries))

    @property
    def items(self) -> list[tuple[str, int, int | None]]:
        """The (query, x, y) of a model's rows, in order. Each has one row per assumption."""
        cells = [(x, y) for x in range(self.treatments) for y in range(self.outcomes)]
        return [
            (query, x, None if query in ("ate", "att") else y)
            for query in self.queries
            for x, y in (cells if query == "probability" else [(1, 1)])
        ]

    @property
    def rows_per_model(self) -> int:
        """How many rows each model has."""
        return len(self.items) * len(STORED)

    def shard_size(self, chunk: int | None, store: str = "rows") -> int:
        """The models in a shard: `chunk`, or by default a power of two near half a million rows."""
        # A summary's shard is a few kilobytes, however many models it stands for.
        scale = 16 if store == "summary" else 1
        if chunk is None:
            chunk = scale * 2 ** (500_000 // self.rows_per_model).bit_length()
        least = -(-self.models // MAX_SHARDS)
        return whole("chunk", chunk, least, scale * MAX_SHARD_ROWS // self.rows_per_model)
