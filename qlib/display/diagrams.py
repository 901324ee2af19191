"""The parts from which the book draws its queues, networks and state diagrams."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Circle, FancyArrowPatch, Rectangle

Point = tuple[float, float]

INK = "0.2"


def canvas(width: float = 12, height: float = 4) -> Axes:
    """Bare axes from (0, 0) to (width, height), to scale and as wide as the book's figures."""
    inches = plt.rcParams["figure.figsize"][0]
    _, ax = plt.subplots(figsize=(inches, inches * height / width))
    ax.set(xlim=(0, width), ylim=(0, height), aspect="equal")
    ax.set_axis_off()
    return ax


def label(ax: Axes, at: Point, text: str, colour: str = INK) -> None:
    ax.text(*at, text, ha="center", va="center", color=colour)


def arrow(
    ax: Axes, start: Point, end: Point, text: str = "", *, bend: float = 0, colour: str = INK
) -> None:
    """An arrow that bows to its left by ``bend``, with ``text`` on that side."""
    style = f"arc3,rad={-bend}"
    patch = FancyArrowPatch(
        start, end, connectionstyle=style, arrowstyle="-|>", mutation_scale=13, color=colour
    )
    ax.add_patch(patch)
    along = complex(*end) - complex(*start)
    clearance = (0.35 if bend >= 0 else -0.35) / abs(along)
    middle = complex(*start) + along * (0.5 + 1j * (bend / 2 + clearance))
    label(ax, (middle.real, middle.imag), text, colour)


def node(ax: Axes, at: Point, text: str = "", *, radius: float = 0.5, colour: str = "C0") -> None:
    """A circle: a server, or a state."""
    ax.add_patch(Circle(at, radius, fc=to_rgba(colour, 0.15), ec=colour, lw=1.5))
    label(ax, at, text)


def station(
    ax: Axes, at: Point, text: str = "", *, places: int = 4, waiting: int = 0, colour: str = "C0"
) -> tuple[Point, Point]:
    """A server centred ``at``, with a buffer on its left. Returns its entrance and its exit."""
    x, y = at
    for place in range(places):
        fill = to_rgba(colour, 0.55 if place < waiting else 0)
        ax.add_patch(Rectangle((x - 0.95 - 0.35 * place, y - 0.4), 0.35, 0.8, fc=fill, ec=INK))
    node(ax, at, text, colour=colour)
    return (x - 0.6 - 0.35 * places, y), (x + 0.5, y)


def chain(states: Sequence[str], births: Sequence[str], deaths: Sequence[str]) -> Axes:
    """A birth-and-death diagram, state k at (2k + 1, 1.5). A state "..." stands for a gap."""
    ax = canvas(2 * len(states), 3)
    for k, state in enumerate(states):
        if state == "...":
            label(ax, (2 * k + 1, 1.5), r"$\cdots$")
        else:
            node(ax, (2 * k + 1, 1.5), state, radius=0.58)
    for k, (birth, death) in enumerate(zip(births, deaths)):
        arrow(ax, (2 * k + 1.35, 1.95), (2 * k + 2.65, 1.95), birth, bend=0.4)
        arrow(ax, (2 * k + 2.65, 1.05), (2 * k + 1.35, 1.05), death, bend=0.4)
    return ax
