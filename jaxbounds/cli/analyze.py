"""`jaxbounds analyze`."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import click

import jaxbounds
from jaxbounds.support.extras import require
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.options.fields import flag_of
from jaxbounds.workflow.report.escaping import printable


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not numbers with commas between them") from None


def _shares(context: object, parameter: object, text: str | None) -> list[float] | None:
    return None if text is None else _numbers(text)


def _edge(text: str) -> float | str:
    # A long integer would lose digits as a float.
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _cuts(context: object, parameter: object, texts: tuple[str, ...]) -> dict[str, list[Any]]:
    if bad := [text for text in texts if "=" not in text]:
        raise click.BadParameter(f"{bad[0]!r} must look like age=40,65")
    pairs = (text.rsplit("=", 1) for text in texts)
    return {name: list(map(_edge, edges.split(","))) for name, edges in pairs}


def _plot_file(context: object, parameter: object, path: Path | None) -> Path | None:
    if path is not None:
        require("matplotlib", "plot")
        if path.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
            raise click.BadParameter("the name must end in .png, .svg, .pdf or .jpg")
        if not path.parent.is_dir():
            raise click.BadParameter(f"there is no folder {path.parent}")
    return path


def _picture(flag: str, text: str) -> Any:
    path = click.Path(dir_okay=False, path_type=Path)
    return click.option(flag, type=path, callback=_plot_file, help=text)


# How the value of each form of option is parsed. Any other form is text.
_FORMS: dict[str, dict[str, Any]] = {
    "BITS": {"type": float},
    "NUMBER": {"type": float},
    "SHARE": {"type": float},
    "N": {"type": int},
    "P,P,...": {"callback": _shares},
    "LOW,HIGH": {"callback": _shares},
    "": {"default": None, "metavar": None},
    "COL=EDGE,...": {"callback": _cuts, "multiple": True},
}


def _flag(field: dataclasses.Field[Any]) -> click.Option:
    """The flag of an option that `Options` declares."""
    about = field.metadata
    form = field.metadata["form"]
    settings: dict[str, Any] = {"multiple": field.default == () or about.get("many", False)}
    if isinstance(form, tuple):
        settings["type"] = click.Choice(form)
    else:
        settings |= {"metavar": form} | _FORMS.get(form, {})
    if field.default is dataclasses.MISSING:
        settings["required"] = True
    elif field.default is False:
        settings["default"] = False
    elif field.default not in (None, ()):
        listed = isinstance(field.default, tuple)
        default = ",".join(map(str, field.default)) if listed else field.default
        settings |= {"default": default, "show_default": True}
    flag = about.get("flag", flag_of(field.name))
    flag += f"/--no-{flag[2:]}" if form == "" else ""
    text = about["text"] + (" Repeatable." if settings["multiple"] else "")
    return click.Option([flag, field.name], help=text, **settings)


@click.command(params=[click.Argument(["file"]), *map(_flag, Options.declared())])
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "json", "csv", "markdown", "latex"]),
    default="table",
    show_default=True,
    help="How to print the report.",
)
@_picture("--plot", "Also save a picture of the interval against theta (.png, .svg or .pdf).")
@_picture("--contour", "Also save a contour plot over theta and --outcome-r2.")
@_picture("--balance", "Also save a plot of the covariates' balance, before and after weighting.")
def analyze(
    file: str,
    form: str,
    plot: Path | None,
    contour: Path | None,
    balance: Path | None,
    **options: Any,
) -> None:
    """Bound the effect of one column on another.

    FILE is CSV, TSV, Excel, Parquet, Stata, SAS or SPSS, and may be gzipped. It may be a folder
    of Parquet files, and - is standard input.
    Options that take several columns can be repeated, or take names with commas between them.

    \b
    Examples:
      jaxbounds analyze trial.csv --treatment smoker --outcome died --theta 0.1
      jaxbounds analyze trial.xlsx --treatment smoker --outcome died --prevalence 0.02 --by sex
      jaxbounds analyze trial.dta --treatment smoker --outcome died --benchmark age --cut age=65
      jaxbounds analyze cohort.csv --treatment quit --outcome gain --adjust age,sex --benchmark age
    """
    report = jaxbounds.analyze(file, **options)
    if form == "table":
        click.echo(report)
    elif form in ("markdown", "latex"):
        click.echo(getattr(report, f"to_{form}")(), nl=False)
    else:
        click.echo(report.to_json() if form == "json" else report.to_csv().rstrip("\n"))
        for note in report.notes:
            click.echo(f"note: {printable(note)}", err=True)
    for path, draw in ((plot, report.plot), (contour, report.contour), (balance, report.balance)):
        if path is not None:
            figure = draw()
            figure.savefig(path, dpi=130)
            require("matplotlib.pyplot", "plot").close(figure)
