"""Time and peak memory of whole commands: start-up, big files and big studies. For Linux."""

import argparse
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
    """The seconds and peak megabytes of one run of Python."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise SystemExit(f"failed: {arguments}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def start_up(folder: Path, sizes: list[int]) -> None:
    """The example, with an empty cache and then a full one."""
    example = (*ANALYZE, jb.example(), "--weights=count")
    cold = measure(*example)[0]
    pairs = [(measure(*example)[0], measure("-c", "import jax, pandas")[0]) for _ in range(5)]
    warm, bare = map(min, zip(*pairs, strict=True))
    header("first run", "later runs", "`import jax, pandas`", "ratio", "target")
    row(f"{cold:.0f} s", f"{warm:.1f} s", f"{bare:.1f} s", f"{warm / bare:.1f}", 3)


def files(folder: Path, sizes: list[int]) -> None:
    """A CSV with one row a person, beside reading it whole with pandas."""
    header("rows", "`analyze`", "its peak", "pandas crosstab", "its peak")
    names, *cells = [line.rsplit(",", 1) for line in jb.example().read_text().splitlines()]
    people = [text for text, count in cells for _ in range(int(count))]
    measure(*ANALYZE, jb.example(), "--weights=count")
    for size in sizes:
        with (path := folder / "people.csv").open("w") as file:
            file.write(f"id,{names[0]}\n")
            file.writelines(f"{i},{people[i * 7919 % len(people)]}\n" for i in range(size))
        runs = measure(*ANALYZE, path), measure("-c", PANDAS, path)
        row(f"{size:,}", *(text for s, mb in runs for text in (f"{s:.1f} s", f"{mb:,.0f} MB")))


def studies(folder: Path, sizes: list[int]) -> None:
    """Every probability of 2x2 models, under three assumptions."""
    header("models", "`study`", "its peak", "on disk")
    for size in sizes:
        out = folder / str(size)
        shape = ("--treatments=2", "--outcomes=2", f"--models={size}", "--no-progress")
        seconds, peak = measure("-m", "jaxbounds", "study", *shape, "--out", out)
        disk = sum(path.stat().st_size for path in out.iterdir()) / 1e6
        row(f"{size:,}", f"{seconds:.0f} s", f"{peak:,.0f} MB", f"{disk:,.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10**6, 10**7])
    sizes = parser.parse_args().sizes
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{scratch}/cache"
        for benchmark in (start_up, files, studies):
            benchmark(Path(scratch), sizes)
