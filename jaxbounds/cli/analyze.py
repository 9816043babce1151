"""`jaxbounds analyze`."""

import sys
from pathlib import Path
from typing import Any

import click

import jaxbounds
from jaxbounds.catalogue import QUERIES
from jaxbounds.cli.cache import enable_cache
from jaxbounds.extras import require
from jaxbounds.reporting.escaping import printable


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not numbers with commas between them") from None


def _shares(context: object, parameter: object, text: str | None) -> list[float] | None:
    return None if text is None else _numbers(text)


def _cuts(context: object, parameter: object, texts: tuple[str, ...]) -> dict[str, list[float]]:
    if bad := [text for text in texts if "=" not in text]:
        raise click.BadParameter(f"{bad[0]!r} must look like age=40,65")
    return {name: _numbers(edges) for name, edges in (text.rsplit("=", 1) for text in texts)}


def _plot_file(context: object, parameter: object, path: Path | None) -> Path | None:
    if path is not None:
        require("matplotlib", "plot")
        if path.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
            raise click.BadParameter("the name must end in .png, .svg, .pdf or .jpg")
        if not path.parent.is_dir():
            raise click.BadParameter(f"there is no folder {path.parent}")
    return path


@click.command()
@click.argument("file")
@click.option("--treatment", required=True, metavar="COL", help="The treatment's column.")
@click.option("--outcome", required=True, metavar="COL", help="The outcome's column.")
@click.option("--theta", type=float, metavar="BITS", help="The budget. Omit it to see a curve.")
@click.option(
    "--prevalence",
    type=float,
    metavar="SHARE",
    help="Set theta from how common a binary confounder is.",
)
@click.option(
    "--confounder",
    callback=_shares,
    metavar="P,P,...",
    help="Set theta from the shares of a confounder's states.",
)
@click.option(
    "--benchmark",
    multiple=True,
    metavar="COL",
    help="A column to use as a yardstick for theta. Repeatable.",
)
@click.option("--weights", metavar="COL", help="A column of counts or weights.")
@click.option("--treated", metavar="LEVEL", help="The treated level.")
@click.option("--control", metavar="LEVEL", help="The control level.")
@click.option(
    "--event", multiple=True, metavar="LEVEL", help="The outcome of interest. Repeatable."
)
@click.option("--by", multiple=True, metavar="COL", help="Analyse each subgroup. Repeatable.")
@click.option("--adjust", multiple=True, metavar="COL", help="Adjust for a covariate. Repeatable.")
@click.option(
    "--query", "queries", multiple=True, type=click.Choice(QUERIES), help="Add a query. Repeatable."
)
@click.option(
    "--confidence",
    type=click.Choice(["exact", "bootstrap", "none"]),
    default="exact",
    show_default=True,
    help="The kind of confidence limits.",
)
@click.option("--level", type=float, default=0.95, show_default=True, help="Their level.")
@click.option("--seed", type=int, default=0, show_default=True, help="The bootstrap's seed.")
@click.option(
    "--cut",
    multiple=True,
    callback=_cuts,
    metavar="COL=EDGE,...",
    help="Cut a numeric column. Repeatable.",
)
@click.option(
    "--missing", multiple=True, metavar="TEXT", help="A cell value that means missing. Repeatable."
)
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if ambiguous.")
@click.option("--encoding", metavar="NAME", help="The text encoding, if not detected.")
@click.option("--sheet", metavar="NAME", help="The Excel sheet, if several fit.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "json", "csv"]),
    default="table",
    show_default=True,
    help="How to print the report.",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_plot_file,
    help="Also save a picture (.png, .svg or .pdf).",
)
def analyze(file: str, form: str, plot: Path | None, **options: Any) -> None:
    """Bound the effect of one column on another.

    FILE is CSV, TSV, Excel, Parquet or Stata, and may be gzipped; - is standard input.

    \b
    Examples:
      jaxbounds analyze trial.csv --treatment smoker --outcome died --theta 0.1
      jaxbounds analyze trial.xlsx --treatment smoker --outcome died --prevalence 0.02 --by sex
      jaxbounds analyze trial.dta --treatment smoker --outcome died --benchmark age --cut age=65
    """
    enable_cache()
    if sys.stderr.isatty():
        click.echo("Working. The first run on a new shape of table is the slow one.", err=True)
    report = jaxbounds.analyze(file, **options)
    if form == "table":
        click.echo(report)
    else:
        click.echo(report.to_json() if form == "json" else report.to_csv().rstrip("\n"))
        for note in report.notes:
            click.echo(f"note: {printable(note)}", err=True)
    if plot is not None:
        report.plot().savefig(plot, dpi=130)
