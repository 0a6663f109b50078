"""Reports, and how a model shows itself in a notebook."""

import html
import os
import re
from dataclasses import dataclass

from . import _native
from ._errors import library

# A model shows the first figure of each of these kinds.
_SHOWN = ["Held-out forecasts", "Contours of H", "Pair potential"]


@dataclass(frozen=True, repr=False)
class Report:
    """One self-contained page of `html` that sets a model against data."""

    html: str

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the page. It replaces only an empty file or a report, unless `force` is given."""
        with library():
            _native.write_report(path, self.html, force)

    def _repr_html_(self) -> str:
        page = html.escape(self.html)
        return f'<iframe srcdoc="{page}" style="width:100%;height:50em;border:0"></iframe>'


def overview(verdict: str, is_good: bool, advice: list[str], equations: str, page: str) -> str:
    """The verdict, the equations, and the chief figures of the report `page`."""

    def box(text: str, colour: str) -> str:
        style = f"border-left:6px solid {colour};padding:.4em .8em;margin:.4em 0"
        return f'<p style="{style}">{html.escape(text)}</p>'

    parts = [box(verdict, "#0072b2" if is_good else "#d55e00")]
    parts += [box(text, "#d55e00") for text in advice]
    style = "font-family:monospace;overflow-x:auto;margin:.8em 0"
    parts.append(f'<pre style="{style}">{html.escape(equations)}</pre>')
    figures = re.findall(r"<svg.*?</svg>", page, flags=re.DOTALL)
    for title in _SHOWN:
        first = next((svg for svg in figures if re.search(rf">\s*{title}\s*<", svg)), "")
        parts.append(first.replace("<svg", '<svg style="width:28em;max-width:100%;height:auto"', 1))
    return f"<div>{''.join(parts)}</div>"
