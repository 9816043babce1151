"""NumPy's random variates, which need nothing compiled."""

from typing import Any, NamedTuple

import numpy as np


class HostVariates(NamedTuple):
    """`Variates` from a seed. The order of the calls decides what a seed gives, so it is fixed."""

    seed: int
    draws: int

    def multinomial(self, counts: Any) -> Any:
        """Samples of the same size."""
        rows = counts.sum()
        generator = np.random.default_rng(self.seed)
        drawn = generator.multinomial(round(rows), counts.ravel() / rows, self.draws)
        return drawn.reshape(self.draws, *counts.shape)

    def gammas_and_exponentials(self, counts: Any) -> tuple[Any, Any]:
        """Gamma variates with the counts as shapes, and an exponential one for each level."""
        generator = np.random.default_rng(self.seed)
        people = generator.exponential(size=(self.draws + 1, counts.shape[1]))[1:]
        return generator.gamma(counts, size=(self.draws, *counts.shape)), people

    def gammas_and_halves(self, counts: Any) -> tuple[Any, Any]:
        """Gamma variates with the counts as shapes, and as many with a shape of one half."""
        generator = np.random.default_rng(self.seed)
        shape = self.draws, *counts.shape
        return generator.gamma(counts, size=shape), generator.gamma(0.5, size=shape)
