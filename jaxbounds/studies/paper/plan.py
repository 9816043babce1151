"""The settings of the paper's study."""

from dataclasses import dataclass

from jaxbounds.studies.plan import StudyPlan
from jaxbounds.support.arguments import choice
from jaxbounds.support.catalogue import STUDIED

# Each query has a row under each of these. Stored studies rest on the list, so it never changes.
STORED = ("none", "information", "entropy")
MAX_LEVELS = 100
MAX_SAMPLES = 2**24


@dataclass(frozen=True, kw_only=True)
class PaperPlan(StudyPlan):
    """Which models are drawn, and what is bounded in each."""

    treatments: int
    outcomes: int
    hidden: int
    samples: int | None
    queries: tuple[str, ...]
    sampler: str  # "paper" or "custom"
    stream: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_whole("treatments", 2, MAX_LEVELS)
        self._require_whole("outcomes", 2, MAX_LEVELS)
        self._require_whole("hidden", 1, MAX_LEVELS)
        self._require_whole("stream", 1, 2)
        if self.samples is not None:
            self._require_whole("samples", 1, MAX_SAMPLES)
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
