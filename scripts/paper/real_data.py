"""Experiment 6: the Insurance, Adult and Asia tables, beside the printed figures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from common import intervals, main

import jaxbounds as jb


def _adult(subgroup: str) -> tuple[np.ndarray, float]:
    """The table and H(age), with education and hours independent given age, as in the paper."""
    data = pd.read_csv(jb.example())
    counts = (
        data["count"].to_numpy().reshape(2, 2, 2, 2, 2)
    )  # education, hours, age, married, income
    e, h = divmod(list((data.education + ", " + data.hours).unique()).index(subgroup), 2)
    age = counts[e].sum((0, 2, 3)) * counts[:, h].sum((0, 2, 3)) / counts.sum((0, 1, 3, 4))
    age /= age.sum()
    given_age = counts[e, h] / counts[e, h].sum((1, 2), keepdims=True)
    return np.einsum("z,zxy->xy", age, given_age)[::-1], float(-age @ np.log2(age))


def run(out: Path, small: bool) -> pd.DataFrame:
    """All 22 printed rows."""
    rows = []
    for case in json.loads(Path(__file__).with_name("real_cases.json").read_text())["cases"]:
        table, theta = (
            _adult(case["subgroup"]) if "subgroup" in case else (case["joint"], case["theta"])
        )
        found = intervals(np.array(table), theta)
        for x, y, *printed in case["printed"]:
            at = case["treatments"].index(x), case["outcomes"].index(y)
            ends = {"printed": printed} | {
                name: found[name][:, *at] for name in ("information", "entropy")
            }
            row = {
                "data": case["name"],
                "subgroup": case.get("subgroup", ""),
                "x": x,
                "y": y,
                "theta": theta,
            }
            rows.append(
                row
                | {
                    f"{k}_{side}": v[i]
                    for k, v in ends.items()
                    for i, side in enumerate(("lower", "upper"))
                }
            )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    main(run)
