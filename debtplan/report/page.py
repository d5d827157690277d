"""Render a document as one HTML page that needs no network, no script and no other file.

The template is `page.html`. It escapes all text, and holds each figure inline as SVG.
"""

import io
import re
import warnings
from importlib import metadata, resources

import jinja2
import matplotlib
from markupsafe import Markup

from debtplan.report import figures
from debtplan.report.document import SIMULATED_BANNER, Document, Picture, Table, format_value

# All that comes before the `<svg>` element of a file: its XML declaration and document type.
_SVG_PROLOGUE = re.compile(r"^.*?(?=<svg)", re.DOTALL)
# matplotlib leaves out any metadata that is set to None.
_NO_SVG_METADATA = {"Date": None, "Creator": None, "Format": None, "Type": None}


def render_html(document: Document) -> str:
    """Return the whole page of a document, with its pictures drawn."""
    source = resources.files("debtplan.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.tests["table"] = lambda block: isinstance(block, Table)
    return environment.from_string(source).render(
        document=document,
        format_value=format_value,
        render_svg=_render_svg,
        simulated_banner=SIMULATED_BANNER,
        version=metadata.version("debtplan"),
    )


def _render_svg(picture: Picture) -> Markup:
    """Draw a picture, and return it as an `<svg>` element.

    The element is marked as safe HTML, because matplotlib has already escaped the text in it.
    The same picture always gives the same element, which has no date and no random ids.
    """
    draw = getattr(figures, picture.figure)
    settings = {
        "svg.fonttype": "none",  # write text as text, and not as outlines
        "svg.hashsalt": picture.figure,  # without a salt, the ids are random
    }
    svg = io.StringIO()
    with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser supplies the fonts
        draw(picture.subject).savefig(svg, format="svg", metadata=_NO_SVG_METADATA)
    return Markup(_SVG_PROLOGUE.sub("", svg.getvalue(), count=1))
