"""Time and peak memory of whole commands: start-up, big files and big studies. For Linux."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from printing import header, row

import jaxbounds as jb

ANALYZE = ["-m", "jaxbounds", "analyze", "--treatment=married", "--outcome=income", "--theta=0.1"]
PANDAS = "import sys, pandas as pd; f = pd.read_csv(sys.argv[1]); pd.crosstab(f.married, f.income)"


def measure(*arguments: object) -> tuple[float, float]:
    """The processor seconds and peak megabytes of one run of Python."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise SystemExit(f"failed: {arguments}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def race(*commands: tuple[object, ...], rounds: int = 3) -> list[float]:
    """Each one's least processor time. They take turns, so that noise falls on all."""
    times = [[measure(*command)[0] for command in commands] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def compare(work: str, seconds: float, peer: str, theirs: float, target: object) -> None:
    """Print one ratio."""
    row(work, f"{seconds:.1f} s", peer, f"{theirs:.1f} s", f"{seconds / theirs:.1f}", target)


def start_up(folder: Path, arguments: argparse.Namespace) -> None:
    """The example, with an empty cache and then a full one; and a table with strata."""
    example, bare = (*ANALYZE, jb.example(), "--weights=count"), ("-c", "import jax, pandas")
    header("work", "time", "against", "its time", "ratio", "target")
    cold = measure(*example)[0]
    warm, imports = race(example, bare)
    compare("the example, empty cache", cold, "`import jax, pandas`", imports, 6)
    compare("the example, second run", warm, "`import jax, pandas`", imports, 2)
    if arguments.nhefs:
        strata = (
            *ANALYZE[:3],
            arguments.nhefs,
            "--treatment=qsmk",
            "--outcome=death",
            "--theta=0.1",
        )
        strata += ("--adjust=sex", "--adjust=race", "--adjust=age", "--cut=age=35,45,55")
        compare(
            "NHEFS, 16 strata, empty cache", measure(*strata)[0], "`import jax, pandas`", imports, 8
        )
        second, warm = race(strata, example)
        compare("NHEFS, 16 strata, second run", second, "the example's", warm, 2)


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
    """Every probability of 2x2 models, under three assumptions. Overlap shows only on the clock."""

    def clocked(*command: object) -> tuple[float, float]:
        start, peak = time.perf_counter(), measure(*command)[1]
        return time.perf_counter() - start, peak

    def study(store: str, size: int, name: str) -> tuple[object, ...]:
        shape = ("--treatments=2", "--outcomes=2", f"--models={size}", "--no-progress")
        return "-m", "jaxbounds", "study", *shape, f"--store={store}", "--out", folder / name

    header("models", "store", "clock time", "peak memory", "on disk")
    for store in ("rows", "summary"):
        measure(*study(store, 20_000, f"warm-{store}"))
        for size in arguments.sizes:
            seconds, peak = clocked(*study(store, size, name := f"{store}-{size}"))
            disk = sum(path.stat().st_size for path in (folder / name).glob("*.parquet")) / 1e6
            row(f"{size:,}", store, f"{seconds:.0f} s", f"{peak:,.0f} MB", f"{disk:,.2f} MB")


PARTS = {"start": start_up, "files": files, "studies": studies}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10**6, 10**7])
    parser.add_argument("--nhefs", type=Path, help="the CSV of the manual's worked example")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="the tables to print")
    arguments = parser.parse_args()
    compileall.compile_dir(Path(jb.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{scratch}/cache"
        for name in arguments.only or PARTS:
            PARTS[name](Path(scratch), arguments)
