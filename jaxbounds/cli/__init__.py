"""The command line: argument parsing and printing. JAX loads only once a command runs."""

import atexit
import gc
import os
import shutil
import sys
import warnings
from collections.abc import Sequence

import click

import jaxbounds
from jaxbounds.cli.analyze import analyze
from jaxbounds.cli.study import study
from jaxbounds.workflow.report.escaping import printable

OBJECTS_BETWEEN_COLLECTIONS = 100_000


@click.group(context_settings={"help_option_names": ["-h", "--help"], "terminal_width": 80})
@click.version_option(jaxbounds.__version__, prog_name="jaxbounds", message="%(prog)s %(version)s")
def command() -> None:
    """Bound causal effects, given that the hidden confounder is simple.

    \b
    Try it on the packaged census counts:
      jaxbounds example > adult.csv
      jaxbounds analyze adult.csv --treatment married --outcome income --weights count --theta 0.1
    """


@command.command()
def example() -> None:
    """Print the example CSV: counts from the UCI Adult data (CC BY 4.0)."""
    with jaxbounds.example().open() as file:
        shutil.copyfileobj(file, sys.stdout)


command.add_command(analyze)
command.add_command(study)


def _say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {printable(' '.join(str(message).splitlines()))}", err=True)


def _collect_less() -> None:
    """Spare the garbage collector from going over the imported modules, now and at exit."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code. A user's mistake is one line, not a traceback."""
    # On some processors, XLA logs two false errors for every program that it loads from the
    # cache. Real failures still arrive as exceptions. A parent that imported JAX has set level 1.
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") == "1":
        os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    if arguments is None:
        # The process is ours alone.
        _collect_less()
        if sys.argv[1:2] == ["analyze"]:
            # Merely to start a GPU's driver takes seconds, and some of the card's memory.
            os.environ["JAX_PLATFORMS"] = "cpu"
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            code = command.main(arguments, "jaxbounds", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        _say("error", error.format_message())
        return 2
    except click.Abort:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:
        # The reader has gone. This stops Python's complaint when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError) as error:
        path = getattr(error, "filename", None)
        _say("error", f"{path}: {getattr(error, 'strerror', error)}" if path else error)
        return 1
    return int(code or 0)
