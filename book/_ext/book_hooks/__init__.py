"""All of the book's Sphinx-specific code: one module for each thing that it changes."""

from typing import Any

from sphinx.application import Sphinx

from . import execution, pages, structure


def setup(app: Sphinx) -> dict[str, Any]:
    for module in (execution, structure, pages):
        module.connect(app)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
