"""Which cell values mean "missing"."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jaxbounds.reading.spelling import Key, key_of, tidy


@dataclass
class Missing:
    """The values that the user named."""

    values: Sequence[object]

    def keys(self, labels: Mapping[Key, str]) -> set[Key]:
        """The keys that they stand for, in a column with these labels."""
        named = {key_of(tidy(value)) for value in self.values}
        return named | {key for key, label in labels.items() if key_of(label) in named}
