"""Run pages of the manual, and rewrite the outputs and figures that they show."""

import argparse
import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

import jax

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.cases import ROOT, SHARED
from tests.pages import PAGES, outputs


def refresh(page: Path) -> None:
    """A picture is kept if the page that draws it also shows it."""
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in reversed(
            list(outputs(page, SHARED.is_dir() and page.name != "README.md"))
        ):
            if block[3] is not None:
                text = text[: block.start(3)] + printed + text[block.end(3) :]
        for picture in Path().glob("*.png"):
            if f"figures/{picture}" in text:
                shutil.copy(picture, ROOT / "docs" / "figures")
    page.write_text(text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="by default, all")
    jax.config.update("jax_enable_x64", True)
    for path in parser.parse_args().pages:
        refresh(path.resolve())
