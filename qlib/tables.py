"""The small tables that models and results show in a notebook."""

from collections.abc import Callable
from html import escape


class ShownAsTable:
    """A subclass gives its title and its rows."""

    _title_and_rows: Callable[..., tuple[str, dict[str, str]]]

    def __repr__(self) -> str:
        title, rows = self._title_and_rows()
        width = max(map(len, rows), default=0)
        return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in rows.items())])

    def _repr_html_(self) -> str:
        title, rows = self._title_and_rows()
        cells = (f"<td>{escape(name)}</td><td>{escape(value)}</td>" for name, value in rows.items())
        body = "".join(f"<tr>{row}</tr>" for row in cells)
        head = f'<tr><th colspan="2" style="text-align: left">{escape(title)}</th></tr>'
        return f'<table class="qlib-table"><thead>{head}</thead><tbody>{body}</tbody></table>'
