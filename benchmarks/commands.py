"""Time and peak memory of whole commands: start-up, big files and big studies. For Linux."""

import argparse
import compileall
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from printing import header, row

import jaxbounds as jb

ANALYZE = ["-m", "jaxbounds", "analyze", "--treatment=married", "--outcome=income", "--theta=0.1"]
STRATA = "--treatment=qsmk --theta=0.1 --adjust=sex,race,age --cut=age=40,55"
MODELS = """--treatment qsmk --outcome wt82_71 --theta 0.005 --benchmark age
    --adjust sex,race,age,education,smokeintensity,smokeyrs,exercise,active,wt71
    --categorical education,exercise,active"""
RISK_RATIO = "--outcome death --query risk_ratio --model linear"
SCORE = "--treatment treated --outcome score --adjust a,b,c,d --theta 0.01"
GRADIENT = """
import jax, jaxbounds as jb, numpy as np
rng = np.random.default_rng(0)
x, y = rng.integers(0, 2, (2, 4_000))
lower = lambda logits: jb.estimate(jax.numpy.exp(logits), x, y, 0.01, jb.ATE()).lower
jax.jit(jax.grad(lower))(rng.normal(size=(4_000, 2, 2))).block_until_ready()
"""
IMPORTS = "-c", "import jax, pandas"
VITAMIN_A = """assigned,took,survived,children
no,no,no,74
no,no,yes,11514
yes,no,no,34
yes,no,yes,2385
yes,yes,no,12
yes,yes,yes,9663
"""
STUDIES = {
    "the paper's": ("--treatments=2", "--outcomes=2"),
    "one probability": (f"--trial={Path(__file__).with_name('jobs.py')}:one_probability",),
}
ROUNDS = 5  # one run's time on shared cores can be a third over another's
LONG_ROUNDS = 3
PANDAS = "import sys, pandas as pd; f = pd.read_csv(sys.argv[1]); pd.crosstab(f.married, f.income)"


def measure(*arguments: object) -> tuple[float, float]:
    """The processor seconds and peak megabytes of one run of Python."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise SystemExit(f"failed: {arguments}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def empty_cache() -> None:
    """Make the next run a first run."""
    shutil.rmtree(os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)


def race(*commands: tuple[object, ...], rounds: int = ROUNDS) -> list[float]:
    """Each one's least processor time. They take turns, so that noise falls on all."""
    times = [[measure(*command)[0] for command in commands] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def compare(work: str, seconds: float, peer: str, theirs: float, target: object) -> None:
    """Print one ratio."""
    row(work, f"{seconds:.1f} s", peer, f"{theirs:.1f} s", f"{seconds / theirs:.1f}", target)


def _kinds(folder: Path, nhefs: Path | None) -> dict[str, tuple[tuple[object, ...], int]]:
    """A command for each kind of data, and the target of its first run."""
    (trial := folder / "trial.csv").write_text(VITAMIN_A)
    instrument = "--treatment=took --outcome=survived --weights=children --instrument=assigned"
    kinds: dict[str, tuple[tuple[object, ...], int]] = {
        "a 2x2 table": ((*ANALYZE, jb.example(), "--weights=count"), 4),
        "a binary instrument": ((*ANALYZE[:3], trial, *instrument.split(), "--theta=0.01"), 10),
    }
    if nhefs:
        kinds["12 strata"] = (*ANALYZE[:3], nhefs, *STRATA.split(), "--outcome=death"), 8
        kinds["NHEFS, with linear models"] = (*ANALYZE[:3], nhefs, *MODELS.split()), 8
    return kinds


def start_up(folder: Path, arguments: argparse.Namespace) -> None:
    """Each kind of data with an empty cache, and then with a full one."""
    header("`analyze`", "empty cache", "ratio", "target", "second run", "ratio", "the imports")
    for name, (command, target) in _kinds(folder, arguments.nhefs).items():
        rounds = []
        for _ in range(ROUNDS):
            empty_cache()
            rounds.append(race(command, command, IMPORTS, rounds=1))
        cold, warm, imports = map(min, zip(*rounds, strict=True))
        cells = f"{cold:.1f} s", f"{cold / imports:.1f}", target, f"{warm:.1f} s"
        row(name, *cells, f"{warm / imports:.1f}", f"{imports:.1f} s")


def _scores(path: Path) -> Path:
    """A simulated study of 4,000 people, with a score from 0 to 27 and four binary covariates."""
    rng = np.random.default_rng(0)
    covariates = rng.integers(0, 2, (4_000, 4))
    risk = covariates.sum(1)
    treated = rng.random(len(risk)) < 1 / (1 + np.exp(1 - risk / 2))
    log_odds = 0.2 * risk - 0.3 * treated - 1 - rng.normal(size=len(risk))
    score = rng.binomial(27, 1 / (1 + np.exp(-log_odds)))
    columns = np.column_stack([covariates, treated, score])
    np.savetxt(path, columns, "%d", ",", header="a,b,c,d,treated,score", comments="")
    return path


def waits(folder: Path, arguments: argparse.Namespace) -> None:
    """The longest first runs."""
    commands: dict[str, tuple[tuple[object, ...], int]] = {
        "a gradient of `estimate`'s ATE in 4,000 fitted tables": (("-c", GRADIENT), 15),
        "a report on a score from 0 to 27, in 16 strata": (
            (*ANALYZE[:3], _scores(folder / "scores.csv"), *SCORE.split()),
            14,
        ),
    }
    if arguments.nhefs:
        ratio = *ANALYZE[:3], arguments.nhefs, *MODELS.split(), *RISK_RATIO.split()
        commands["a report on a risk ratio, with linear models"] = ratio, 12
    header("work", "empty cache", "against", "its time", "ratio", "target")
    for name, (command, target) in commands.items():
        rounds = []
        for _ in range(LONG_ROUNDS):
            empty_cache()
            rounds.append(race(command, IMPORTS, rounds=1))
        cold, imports = map(min, zip(*rounds, strict=True))
        compare(name, cold, "the imports", imports, target)


def means(folder: Path, arguments: argparse.Namespace) -> None:
    """A mean difference that is asked for, on a rating in strata, from empty caches."""
    if not arguments.nhefs:
        return
    plain = *ANALYZE[:3], arguments.nhefs, *STRATA.split(), "--outcome=education"
    seconds = []
    for command in ((*plain, "--query=mean_difference"), plain):
        empty_cache()
        seconds.append(measure(*command)[0])
    header("work", "time", "against", "its time", "ratio", "target")
    compare("`--query mean_difference`", seconds[0], "the plain report", seconds[1], 3)


def files(folder: Path, arguments: argparse.Namespace) -> None:
    """A CSV with one row a person, beside reading it whole with pandas."""
    header("rows", "`analyze`", "its peak", "pandas crosstab", "its peak", "ratio")
    names, *cells = [line.rsplit(",", 1) for line in jb.example().read_text().splitlines()]
    people = [text for text, count in cells for _ in range(int(count))]
    measure(*ANALYZE, jb.example(), "--weights=count")
    for size in arguments.sizes:
        with (path := folder / "sample.csv").open("w") as file:
            file.write(f"id,{names[0]}\n")
            file.writelines(f"{i},{people[i * 7919 % len(people)]}\n" for i in range(size))
        runs = measure(*ANALYZE, path), measure("-c", PANDAS, path)
        row(
            f"{size:,}",
            *(text for s, mb in runs for text in (f"{s:.1f} s", f"{mb:,.0f} MB")),
            f"{runs[0][0] / runs[1][0]:.1f}",
        )


def studies(folder: Path, arguments: argparse.Namespace) -> None:
    """The paper's study of 2x2 models, and a trial of one probability, by the clock."""

    def clocked(*command: object) -> tuple[float, float]:
        start, peak = time.perf_counter(), measure(*command)[1]
        return time.perf_counter() - start, peak

    header("study", "store", "models", "clock time", "peak memory", "on disk")
    for (name, experiment), store in itertools.product(STUDIES.items(), arguments.stores):
        out = folder / "study"
        command = "-m", "jaxbounds", "study", *experiment, "--no-progress", f"--store={store}"
        # The first run is not shown: it fills the cache for the others.
        for run, size in enumerate([arguments.sizes[0], *arguments.sizes]):
            seconds, peak = clocked(*command, f"--models={size}", "--out", out)
            disk = sum(path.stat().st_size for path in out.glob("*.parquet")) / 1e6
            shutil.rmtree(out)
            if run:
                row(
                    name,
                    store,
                    f"{size:,}",
                    f"{seconds:.1f} s",
                    f"{peak:,.0f} MB",
                    f"{disk:,.2f} MB",
                )


PARTS = {"start": start_up, "waits": waits, "means": means, "files": files, "studies": studies}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10**6, 10**7])
    parser.add_argument("--stores", nargs="+", default=["rows", "summary"], help="of the studies")
    parser.add_argument("--nhefs", type=Path, help="the CSV of the manual's worked example")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="the tables to print")
    arguments = parser.parse_args()
    compileall.compile_dir(Path(jb.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{scratch}/cache"
        for name in arguments.only or PARTS:
            PARTS[name](Path(scratch), arguments)
