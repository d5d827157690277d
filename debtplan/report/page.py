"""A document as one HTML page that needs no network, no script and no other file."""

import io
import re
import warnings
from importlib import metadata, resources

import jinja2
import matplotlib
from markupsafe import Markup

from debtplan.report import figures
from debtplan.report.document import SIMULATED_BANNER, Document, Picture, Table, format_value


def render_html(document: Document) -> str:
    source = resources.files("debtplan.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.tests["table"] = lambda block: isinstance(block, Table)
    return environment.from_string(source).render(
        document=document,
        shown=format_value,
        svg=_render_svg,
        simulated=SIMULATED_BANNER,
        version=metadata.version("debtplan"),
    )


def _render_svg(picture: Picture) -> Markup:
    """matplotlib escapes the text in it. A fixed salt and no date make pages repeatable."""
    text = io.StringIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": picture.figure}
    with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser supplies the fonts
        figure = getattr(figures, picture.figure)(picture.subject)
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return Markup(re.sub(r"(?s)^.*?(?=<svg)", "", text.getvalue(), count=1))
