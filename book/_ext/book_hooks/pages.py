"""What each page of the site loads, and where it links to."""

import importlib.resources
import os
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config


def connect(app: Sphinx) -> None:
    app.add_js_file("book.js", priority=900)  # after MathJax's settings, which it adds to
    app.connect("config-inited", link_to_source)
    app.connect("html-page-context", choose_scripts, priority=900)
    app.connect("build-finished", copy_plotly)


def link_to_source(app: Sphinx, config: Config) -> None:
    options = config.html_theme_options
    if not options.get("repository_url") and (name := os.environ.get("GITHUB_REPOSITORY")):
        server = os.environ.get("GITHUB_SERVER_URL", "https://github.com")
        options["repository_url"] = f"{server}/{name}"
        options["repository_branch"] = os.environ.get("GITHUB_REF_NAME", "main")
    known = bool(options.get("repository_url"))
    if known and not re.search("gitlab|bitbucket", options["repository_url"]):
        options["repository_provider"] = "github"  # the theme refuses a host that it cannot place
    options.update(use_repository_button=known, use_source_button=known, use_issues_button=known)


def choose_scripts(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: nodes.document | None
) -> None:
    """Load plotly.js only where there is a widget, and Thebe, which is unused, nowhere."""
    containers = doctree.findall(nodes.container) if doctree else []
    if any("explore" in container["classes"] for container in containers):
        app.add_js_file("plotly.min.js", loading_method="defer")
        app.add_js_file("explore.js", loading_method="defer")
    for kind in ("script_files", "css_files"):
        context[kind][:] = [asset for asset in context[kind] if not _is_thebe(asset)]


def _is_thebe(asset: Any) -> bool:
    return "thebe" in f"{asset.filename} {asset.attributes.get('body', '')}".lower()


def copy_plotly(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        script = importlib.resources.files("plotly") / "package_data" / "plotly.min.js"
        Path(app.outdir, "_static", "plotly.min.js").write_bytes(script.read_bytes())
