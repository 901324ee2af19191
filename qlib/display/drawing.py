"""Calls the author's ``draw``, and remembers how far its axes reach so that they hold still."""

import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qlib.display.slider import Slider
from qlib.display.style import STYLE

Stops = tuple[int, ...]
"""The position of each slider, as an index into its values."""

AxisKey = tuple[int, str, str]
"""A panel, a direction ("x", "y", or "z" for a heatmap's colours) and a scale."""


class Drawing:
    """A ``draw`` function with its sliders, and the widest limits that it has used so far."""

    def __init__(
        self, draw: Callable[..., object], panels: int, sliders: dict[str, Slider]
    ) -> None:
        self.draw = draw
        self.panels = panels
        self.sliders = sliders
        self.start: Stops = tuple(s.values.index(s.start) for s in sliders.values())
        self.limits: dict[AxisKey, tuple[float, float]] = {}

    def values(self, stops: Stops) -> dict[str, Any]:
        return {name: s.values[i] for (name, s), i in zip(self.sliders.items(), stops)}

    def describe(self, stops: Stops) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.values(stops).items())

    def at(self, stops: Stops) -> list[Axes]:
        """The panels of a new figure, drawn with the sliders at ``stops``."""
        with mpl.rc_context(STYLE):
            width, height = mpl.rcParams["figure.figsize"]
            size = (width * (0.6 + 0.4 * self.panels), height)
            axes = Figure(figsize=size, layout="constrained").subplots(1, self.panels)
            try:
                self.draw(axes, **self.values(stops))
            except Exception as error:
                error.add_note(f"explore: draw failed at {self.describe(stops)}")
                raise
        panels = [axes] if self.panels == 1 else list(axes)
        for key, limits, _ in _ranges(panels):
            reached = (*limits, *self.limits.get(key, ()))
            self.limits[key] = (float(min(reached)), float(max(reached)))
        return panels

    def hold(self, panels: Sequence[Axes]) -> None:
        """Widen the panels to the limits seen so far, keeping an inverted axis inverted."""
        for key, (first, last), set_limits in _ranges(panels):
            low, high = self.limits[key]
            set_limits(*((low, high) if first <= last else (high, low)))

    def picture(self, stops: Stops, dpi: int) -> bytes:
        """The figure at ``stops``, as a PNG."""
        panels = self.at(stops)
        self.hold(panels)
        file = io.BytesIO()
        figure: Any = panels[0].figure
        # A tight bounding box would change size with the labels, and shake the axes.
        with mpl.rc_context(STYLE | {"savefig.bbox": "standard"}):
            figure.savefig(file, format="png", dpi=dpi, facecolor="white")
        return file.getvalue()


def heatmaps(ax: Axes) -> list[Any]:
    return [*ax.images, *(c for c in ax.collections if isinstance(c, QuadMesh))]


def colour_scale(heatmap: Any) -> str:
    return "log" if isinstance(heatmap.norm, LogNorm) else "linear"


def _ranges(panels: Sequence[Axes]) -> Iterator[tuple[AxisKey, Any, Callable[..., object]]]:
    """Each axis of each panel: its key, its limits and the function that sets them."""
    for panel, ax in enumerate(panels):
        yield (panel, "x", ax.get_xscale()), ax.get_xlim(), ax.set_xlim
        yield (panel, "y", ax.get_yscale()), ax.get_ylim(), ax.set_ylim
        for heatmap in heatmaps(ax):
            if heatmap.norm.scaled():
                yield (panel, "z", colour_scale(heatmap)), heatmap.get_clim(), heatmap.set_clim
