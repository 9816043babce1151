"""Scores add, subtract and divide as intervals do."""

import numpy as np
import pytest

from jaxbounds.arrays.backend import on_host
from jaxbounds.engine.rows.scores import Scores
from jaxbounds.inference.errors import Design, Means, summarise

NOISE = np.array([[-0.1, 0.1, -0.1, 0.1]])
FIRST = Scores(np.array([[0.5], [-0.8]]) + NOISE)
SECOND = Scores(np.array([[0.2], [-0.4]]) + NOISE)


@on_host()
def summary(scores):
    design = Design.of(np.full(4, 0.25), None, None, 0.95)
    return summarise({"none": Means.of(scores, design)}, design.quantile, scores.is_ratio)


def test_they_are_combined_row_by_row_and_summarised_last():
    assert summary(FIRST + SECOND).value == pytest.approx([0.7, 1.2])
    assert summary(FIRST - SECOND).value == pytest.approx([0.1, 0.6])
    assert summary(FIRST / SECOND).value == pytest.approx([0.5 / 0.4, 0.8 / 0.2])
    # The two move together, so their errors add in full, and not in squares.
    assert summary(FIRST + SECOND).error == pytest.approx(2 * summary(FIRST).error)


def test_a_quotient_is_not_combined_again():
    with pytest.raises(TypeError, match="plain means"):
        FIRST / SECOND + FIRST
