"""`jaxbounds study`."""

import re
import runpy
import sys
from pathlib import Path
from typing import Any

import click

import jaxbounds
from jaxbounds.support import caching
from jaxbounds.support.catalogue import STUDIED


def _function_in(place: str) -> Any:
    """The function that `FILE.py:NAME` names. The file may import its neighbours."""
    file, _, name = place.rpartition(":")
    if not (file and name.isidentifier()):
        raise click.UsageError(
            f"--trial needs a file and a name, as in my.py:trial, but is {place!r}"
        )
    sys.path.insert(0, str(Path(file).resolve().parent))
    names = runpy.run_path(file)
    if name not in names:
        raise ValueError(f"{file} defines no {name!r}")
    return names[name]


@click.command()
@click.option("--treatments", type=int, metavar="N", help="Treatment levels.")
@click.option("--outcomes", type=int, metavar="M", help="Outcome levels.")
@click.option(
    "--trial", metavar="FILE.py:NAME", help="Run this function of yours, and not the paper's study."
)
@click.option("--models", type=int, required=True, metavar="COUNT", help="Models to draw.")
@click.option("--seed", type=int, default=0, show_default=True, help="Decides every model.")
@click.option("--out", required=True, metavar="DIR", help="The folder for the Parquet shards.")
@click.option(
    "--query",
    "queries",
    multiple=True,
    type=click.Choice(STUDIED),
    default=["probability"],
    show_default=True,
    help="What to bound. Repeatable.",
)
@click.option("--hidden", type=int, default=5, show_default=True, help="Hidden states.")
@click.option("--samples", type=int, metavar="SIZE", help="Bound a finite sample of each model.")
@click.option(
    "--precision",
    type=click.Choice(["float64", "float32"]),
    default="float64",
    show_default=True,
    help="Of the arithmetic.",
)
@click.option("--chunk", type=int, metavar="COUNT", help="Models per shard. Changes no row.")
@click.option(
    "--store",
    type=click.Choice(["rows", "summary"]),
    default="rows",
    show_default=True,
    help="Keep every row, or only the summary and the missed models.",
)
@click.option(
    "--stream", type=int, metavar="1|2", help="By default a stored study's own, or else 2."
)
@click.option("--progress/--no-progress", default=True, help="Show a progress bar.")
@click.option(
    "--distributed", is_flag=True, help="Join the other tasks of a SLURM or Open MPI job."
)
@click.option(
    "--coordinator", metavar="HOST:PORT", help="Join processes by hand: process 0's address."
)
@click.option("--processes", type=click.IntRange(1), help="With --coordinator: how many there are.")
@click.option("--process-id", type=click.IntRange(0), help="With --coordinator: which this one is.")
def study(
    distributed: bool,
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    trial: str | None,
    **options: Any,
) -> None:
    """Bound many random models. Run the command again to resume, or to add more.

    \b
    Examples:
      jaxbounds study --treatments 2 --outcomes 2 --models 100000 --seed 0 --out run
      jaxbounds study --trial my.py:trial --models 1000000 --out mine
      srun jaxbounds study --treatments 3 --outcomes 4 --models 100000000 --out big --distributed
    """
    if trial is None and None in (options["treatments"], options["outcomes"]):
        raise click.UsageError("give --treatments and --outcomes, or else --trial")
    by_hand = [coordinator, processes, process_id]
    if not distributed and by_hand.count(None) in (1, 2):
        raise click.UsageError("--coordinator, --processes and --process-id go together")
    if processes is not None and process_id is not None and process_id >= processes:
        raise click.UsageError("--process-id must be less than --processes")
    port = re.fullmatch(r".+:([0-9]{1,5})", coordinator or "")
    if coordinator is not None and not (port and 0 < int(port[1]) < 2**16):
        raise click.UsageError(
            f"--coordinator needs a host and a port, as in node1:8476, but is {coordinator!r}"
        )
    import jax

    if distributed or coordinator:
        from jaxbounds.studies.cluster import join

        join(Path(options["out"]), distributed, coordinator, processes, process_id)
    caching.enable()
    with caching.mending():
        result = jaxbounds.study(trial=None if trial is None else _function_in(trial), **options)
    if jax.process_index() == 0:
        click.echo(result)
        click.echo(
            f"The {options['store']}, and a plot in _summary.png, are in {result.path}", err=True
        )
