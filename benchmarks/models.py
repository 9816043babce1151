"""`analyze` with fitted models: beside DoubleML, beside its own fitting, and as the rows grow."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from commands import compare, measure, race
from printing import header, row

NINE = "sex,race,age,education,smokeintensity,smokeyrs,exercise,active,wt71"
DOUBLEML = """
import sys, doubleml, pandas as pd
from sklearn.linear_model import LinearRegression, LogisticRegression
frame = pd.read_csv(sys.argv[1]).drop(columns="death")
codes = ["education", "exercise", "active"]
frame = pd.get_dummies(frame, columns=codes, drop_first=True, dtype=float)
model = doubleml.DoubleMLIRM(
    doubleml.DoubleMLData(frame, "wt82_71", "qsmk"),
    LinearRegression(),
    LogisticRegression(solver="newton-cholesky"),
).fit()
model.sensitivity_analysis()
"""


def nhefs(path: Path, folder: Path) -> None:
    """The README's second command, once its cache is full."""
    command = f"""-m jaxbounds analyze --treatment qsmk --outcome wt82_71 --theta 0.005
        --adjust {NINE} --categorical education,exercise,active --benchmark age
        --benchmark smokeintensity"""
    ours = (*command.split(), "--plot", folder / "nhefs.png", path)
    header("work", "time", "against", "its time", "ratio", "target")
    cold = measure(*ours)[0]
    warm, theirs, imports = race(ours, ("-c", DOUBLEML, path), ("-c", "import jax, pandas"))
    compare("NHEFS, empty cache", cold, "`import jax, pandas`", imports, 7)
    compare("NHEFS, second run", warm, "DoubleML", theirs, 3)


def simulated(rows: int, model: str) -> None:
    """Print the processor seconds in the learners, and in all that follows the reading."""
    import resource

    import jaxbounds as jb
    from jaxbounds.workflow.models.learners import Learner
    from jaxbounds.workflow.sources import rows as answering

    rng = np.random.default_rng(0)
    frame = pd.DataFrame({f"w{i}": rng.normal(size=rows) for i in range(20)})
    frame["x"] = rng.logistic(size=rows) < 0.5 * (frame.w0 + frame.w1)
    frame["y"] = 0.5 * frame.x + frame.w0 + np.sin(frame.w2) + rng.normal(size=rows)
    spent, began, cross_fit, answer = [], [], Learner.cross_fit, answering.from_models

    def timed(*arguments: object) -> object:
        start, result = time.process_time(), cross_fit(*arguments)
        spent.append(time.process_time() - start)
        return result

    def marked(*arguments: object) -> object:
        began.append(time.process_time())
        return answer(*arguments)

    with (
        mock.patch.object(Learner, "cross_fit", timed),
        mock.patch.object(answering, "from_models", marked),
    ):
        jb.analyze(frame, "x", "y", 0.01, adjust=list(frame)[:20], model=model)
    rest = time.process_time() - began[0] - sum(spent)
    print(sum(spent), rest, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nhefs", type=Path, help="the CSV of the manual's worked example")
    parser.add_argument("--sizes", type=int, nargs="*", default=[10**5, 10**6])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{scratch}/cache"
        if arguments.nhefs:
            nhefs(arguments.nhefs, Path(scratch))
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        header("rows", "cache", "fitting `boosting`", "all that follows", "ratio", "peak memory")
        runs = [(size, "empty") for size in arguments.sizes]
        for size, cache in runs + [(size, "full") for size in arguments.sizes[:1]]:
            # A process for each, so that the peaks are their own.
            code = f"import models; models.simulated({size}, 'boosting')"
            printed = subprocess.check_output(
                [sys.executable, "-c", code], cwd=Path(__file__).parent
            )
            fitting, rest, peak = map(float, printed.split())
            row(
                f"{size:,}",
                cache,
                f"{fitting:.0f} s",
                f"{rest:.0f} s",
                f"{rest / fitting:.1f}",
                f"{peak:,.0f} MB",
            )
