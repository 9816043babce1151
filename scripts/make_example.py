"""Rebuild the packaged example from the UCI Adult training file (`adult.data`, or its .gz)."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

BELOW_HIGH_SCHOOL = ["Preschool", "1st-4th", "5th-6th", "7th-8th", "9th", "10th", "11th", "12th"]


def counts(source: Path) -> pd.DataFrame:
    """The records counted by the five traits that the paper uses."""
    raw = pd.read_csv(source, header=None, skipinitialspace=True)
    traits = {
        "education": np.where(
            raw[3].isin(BELOW_HIGH_SCHOOL), "below high school", "high school or above"
        ),
        "hours": np.where(raw[12] >= 40, "full-time", "part-time"),
        "age": np.where(raw[0] > 65, "over 65", "65 or under"),
        "married": np.where(raw[7].isin(["Husband", "Wife"]), "yes", "no"),
        "income": raw[14],
    }
    return pd.DataFrame(traits).value_counts().sort_index().reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    target = Path(__file__).parents[1] / "jaxbounds" / "data" / "adult.csv"
    counts(parser.parse_args().source).to_csv(target, index=False, lineterminator="\n")
