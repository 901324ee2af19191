"""``explore``: one drawing function, shown in whichever way the book is being read."""

import contextlib
import html
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import ipywidgets
from IPython.display import display

from qlib.display.drawing import Drawing
from qlib.display.mathtext import plain_text
from qlib.display.slider import Slider, as_slider, readouts

MOST_CORNERS = 8
SCREEN_DPI = 140


def explore(
    draw: Callable[..., object], panels: int = 1, **controls: Slider | Iterable[Any]
) -> None:
    """Show the figure that ``draw(ax, **values)`` makes, with a slider for each control.

    A control is a ``Slider`` or a bare list of values. With ``panels=2`` the first argument of
    ``draw`` is a pair of axes. The axes hold still: they span all that the sliders can show.

    In Jupyter the figure is computed as the reader drags. While the book is being built, it is
    computed at every combination of values and stored in the page, with pictures at the
    ``printed`` values for the PDF. An exception at any combination then fails the build, as does a
    kind of artist that the page cannot show or a grid too large for it.

    >>> def draw(ax, load):
    ...     ax.bar(range(20), [(1 - load) * load**n for n in range(20)])
    >>> explore(draw, load=Slider([0.5, 0.7, 0.9], label="Load", start=0.7))
    VBox(...)
    """
    if not callable(draw):
        raise ValueError(f"draw must be a function of the axes and the controls, got {draw!r}")
    if not isinstance(panels, int) or panels < 1:
        raise ValueError(f"panels must be a whole number, 1 or more, got {panels!r}")
    if not controls:
        raise ValueError("explore needs at least one control, such as load=[0.5, 0.8]")
    sliders = {name: as_slider(name, control) for name, control in controls.items()}
    show(Drawing(draw, panels, sliders))


def show(drawing: Drawing) -> None:
    """Sliders, a line for errors and the figure. A build, which has no kernel, replaces this."""
    _visit_corners(drawing)
    controls = [_control(s, stop) for s, stop in zip(drawing.sliders.values(), drawing.start)]
    message = ipywidgets.HTML()
    image = ipywidgets.Image(
        value=drawing.picture(drawing.start, SCREEN_DPI),
        format="png",
        layout={"width": "100%", "max_width": f"{400 + 240 * drawing.panels}px"},
    )

    def redraw(_change: object) -> None:
        stops = tuple(control.index for control in controls)
        try:
            image.value = drawing.picture(stops, SCREEN_DPI)
        except Exception as error:
            # Jupyter sends a callback's exception to a log that the reader never opens, and
            # the old figure would pass for the answer at the new values.
            text = f"At {drawing.describe(stops)}: {type(error).__name__}: {error}"
            message.value = f'<samp role="alert">{html.escape(text)}</samp>'
            image.layout.visibility = "hidden"
        else:
            message.value = ""
            image.layout.visibility = "visible"

    for control in controls:
        control.observe(redraw, names="index")
    display(ipywidgets.VBox([*controls, message, image]))


def _visit_corners(drawing: Drawing) -> None:
    """Find the axes' reach from the sliders' ends, since the whole grid would take too long."""
    ends = [{0, len(slider.values) - 1} for slider in drawing.sliders.values()]
    for stops in itertools.islice(itertools.product(*ends), MOST_CORNERS):
        with contextlib.suppress(Exception):  # reported if the reader drags there
            drawing.at(stops)


def _control(slider: Slider, stop: int) -> ipywidgets.SelectionSlider:
    return ipywidgets.SelectionSlider(
        options=[(plain_text(text), i) for i, text in enumerate(readouts(slider))],
        value=stop,
        description=plain_text(str(slider.label)),
        style={"description_width": "initial"},
        layout={"width": "95%", "max_width": "600px"},
    )
