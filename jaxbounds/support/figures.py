"""What becomes of a new figure: pyplot keeps it, and a notebook shows it once."""

import functools
import sys
from typing import Any

from jaxbounds.support.extras import require


def _show_and_close(figure: Any) -> None:
    del figure._ipython_display_
    require("matplotlib.pyplot", "plot").close(figure)
    sys.modules["IPython.display"].display(figure)


def leave_open(figure: Any) -> None:
    """Leave it as the current figure, which `plt.savefig` and `plt.show` take."""
    if "inline" in require("matplotlib.pyplot", "plot").get_backend():
        # A notebook shows a cell's result, and then every figure that is still open.
        figure._ipython_display_ = functools.partial(_show_and_close, figure)
