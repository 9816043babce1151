"""The command that proves a card, run on a CPU."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

import jaxbounds as jb
from benchmarks import jobs
from tests.cases import ROOT

WITH_THE_CORE_ALONE = """
import runpy, sys
for name in "pandas pyarrow filelock tqdm matplotlib click platformdirs sklearn".split():
    sys.modules[name] = None
sys.path.insert(0, "benchmarks")
runpy.run_path("benchmarks/accelerator.py", run_name="__main__")
"""


@pytest.mark.slow
def test_it_runs_with_the_core_packages_alone(tmp_path):
    work = ["probability, entropy", "a trial of one probability"]
    arguments = ["--out", tmp_path / "out.json", "--share=4096", "--only", *work]
    subprocess.run([sys.executable, "-c", WITH_THE_CORE_ALONE, *arguments], cwd=ROOT, check=True)
    written = json.loads((tmp_path / "out.json").read_text())
    assert written["card"] == "cpu"
    assert [(each["work"], each["fault"]) for each in written["results"][::2]] == [
        (name, None) for name in work
    ]


@pytest.mark.parametrize(
    ("shift", "fault"),
    [
        (0, None),
        (1e-9, "too narrow"),
        (-1e-6, "wider than its gap"),
        (np.nan, "a bound is missing"),
    ],
)
def test_it_sees_a_wrong_bound(shift, fault):
    ones = np.ones(3)
    cpu = jb.Bounds(0.2 * ones, np.inf * ones, 1e-10 * ones, ones > 0, 0 * ones, ones, ones > 0)
    card = dataclasses.replace(cpu, lower=cpu.lower + np.array([0, shift, 0]))
    assert jobs.certified(card, cpu, "float64", gap_is_proved=True).fault == fault
