"""The look that every figure in the book shares."""

from typing import Any

import matplotlib as mpl
from cycler import cycler

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C8C8C"]

STYLE: dict[Any, Any] = {
    "figure.figsize": (6, 3.4),
    "figure.dpi": 110,
    "figure.constrained_layout.use": True,
    "font.size": 11.5,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "lines.linewidth": 2,
    "lines.markersize": 5,
    "errorbar.capsize": 2,
    "legend.frameon": False,
    "legend.fontsize": 10.5,
    "image.cmap": "viridis",
}


def book_style() -> None:
    """Make later matplotlib figures look like the book's."""
    mpl.rcParams.update(STYLE)
