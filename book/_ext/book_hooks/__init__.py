"""All of the book's Sphinx-specific code: one module for each thing that it changes."""

import zlib
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from . import downloads, execution, pages, printing, structure


def setup(app: Sphinx) -> dict[str, Any]:
    for module in (execution, structure, pages, downloads, printing):
        module.connect(app)
    # Sphinx keeps the pages that it has read until this number changes.
    version = zlib.crc32(Path(structure.__file__).read_bytes())
    return {"env_version": version, "parallel_read_safe": True, "parallel_write_safe": True}
