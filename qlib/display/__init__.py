"""Figures and widgets: the only part of qlib that imports matplotlib and ipywidgets."""

from qlib.display.slider import Slider
from qlib.display.style import book_style
from qlib.display.widget import explore

__all__ = ["Slider", "book_style", "explore"]
