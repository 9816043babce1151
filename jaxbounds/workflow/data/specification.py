"""What is asked of the data, and what any way of answering hands back."""

from dataclasses import dataclass, field
from typing import Any

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.data.contrast import Contrast, choose
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.data.queries import ReportQuery, implies_means, pose
from jaxbounds.workflow.data.strata import Groups
from jaxbounds.workflow.data.strengths import Strength
from jaxbounds.workflow.findings import Instrument, Overlap
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.sources.source import Asked


@dataclass(frozen=True)
class Specification:
    """The data, its subgroups, the levels to compare and the queries."""

    data: Dataset
    options: Options
    groups: Groups
    contrast: Contrast
    posed: list[ReportQuery]

    @classmethod
    def of(cls, data: Dataset, options: Options) -> "Specification":
        """Fill in whatever the user left to the data."""
        options.request.means_implied = implies_means(data, options)
        groups, contrast = (
            Groups.of(data, options.roles.by),
            choose(data, options.roles, options.request),
        )
        return cls(data, options, groups, contrast, pose(data, options, contrast))

    @property
    def contrasts(self) -> dict[str, ReportQuery]:
        """The queries that compare two arms, by name."""
        return {each.name: each for each in self.posed if QUERIES[each.name].contrast}

    @property
    def confidence(self) -> str:
        """The kind of limits asked for, or none if the weights leave the sample's size unknown."""
        counted = self.data.are_counts and self.data.weight.sum() <= 2**53
        return self.options.uncertainty.confidence if counted else "none"


@dataclass(frozen=True)
class Analysis:
    """Lists of lists are by subgroup."""

    asked: list[Asked]
    sizes: list[float]
    strengths: list[list[Strength]]  # of each benchmark
    notes: list[str]
    overlap: list[list[Overlap]] | None = None
    setup: dict[str, Any] = field(default_factory=dict)  # the fields that describe the models
    doubts: list[dict[str, str]] | None = None  # why not to trust each contrast's estimate
    instruments: list[Instrument] | None = None
