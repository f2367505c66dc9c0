"""Put the plotting library, our scripts and a recording's content into one HTML file."""

import html
import json
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from string import Template

from plotly.offline import get_plotlyjs

from dfbank.batch.choice import Choice
from dfbank.files import staged
from dfbank.report.content import describe_leads
from dfbank.report.passes import Models
from dfbank.version import __version__

MOST_BYTES = 19_500_000
SCRIPTS = (
    "data.js",
    "drawing.js",
    "strip.js",
    "trends.js",
    "composite.js",
    "all_leads.js",
    "printing.js",
    "cards.js",
    "main.js",
)


def write_report(
    choice: Choice,
    models: Models,
    method: str,
    path: Path,
    start_s: float = 0.0,
    advance: Callable[[int], object] = int,
) -> None:
    """Write the page for the chosen leads to ``path``.

    ``method`` is what to call the denoiser, and ``start_s`` the time of the first sample.
    Of the recording's text, only its name and its leads' names and units reach the page.
    """
    static, recording = files("dfbank.report") / "static", choice.recording
    template, style, *scripts = (
        (static / name).read_text("utf-8") for name in ("page.html", "page.css", *SCRIPTS)
    )
    parts = {"style": style, "plotly": get_plotlyjs(), "scripts": "\n".join(scripts)}
    room = MOST_BYTES - sum(len(text.encode()) for text in (template, *parts.values()))
    with staged(path.parent) as scratch:
        content = {
            "method": method,
            "version": __version__,
            "startS": start_s,
            "notes": recording.notes,
            "leads": describe_leads(choice, models, room, scratch, advance),
        }
        # With no "<" in it, nothing from the file can end the element that holds it.
        text = json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
        page = Template(template).substitute(parts, title=html.escape(recording.name), content=text)
        (scratch / path.name).write_bytes(page.encode(errors="replace"))
