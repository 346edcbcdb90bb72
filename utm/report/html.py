"""What the web pages share. Templates escape all that they are given, unless it is marked as our own markup."""

import base64
import gzip
import io
import re
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from reach.runtime.cache import cached
from utm.report.basemap import STYLE

WEB = Path(__file__).parent / "web"
CHART_STYLE: dict[Any, Any] = STYLE | {"font.size": 10, "svg.fonttype": "none", "svg.hashsalt": "utm"}
CHART_STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "axes.titlelocation": "left"}


def figure_text(value: Any) -> str:
    """A figure as text, with the three or four digits that matter.

    >>> [figure_text(each) for each in (None, 12345, 0.012345, 43.19, 1234.5)]
    ['n/a', '12,345', '0.0123', '43.2', '1,234']
    """
    if value is None or value != value:
        return "n/a"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | list | tuple | dict):
        return str(value)
    return f"{value:z,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3g}"


def render(template: str, **values: Any) -> str:
    """Fills one of the templates in `web/` with values."""
    pages = jinja2.Environment(loader=jinja2.FileSystemLoader(WEB), autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters["figure"] = figure_text
    return pages.get_template(template).render(asset=_asset, leaflet=_leaflet, packed_deck=_packed_deck, **values)


def inline_svg(figure: Figure) -> Markup:
    """A figure as markup to put into a page. Matplotlib escapes the text in it."""
    text = io.StringIO()
    with rc_context(CHART_STYLE):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = text.getvalue()
    return Markup(re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL))


def _asset(name: str) -> Markup:
    return Markup((WEB / name).read_text("utf-8"))


def _leaflet(name: str) -> Markup:
    """One of Leaflet's files, less its pointers to pictures and source maps, which a lone page does not have."""
    path = Path(str(distribution("xstatic-leaflet").locate_file(f"xstatic/pkg/leaflet/data/{name}")))
    return Markup(re.sub(r"url\((images|#)[^)]*\)|//# sourceMappingURL=\S+", "", path.read_text("utf-8")))


def _packed_deck() -> str:
    """The library deck.gl, gzipped and in base 64. A page unpacks it only if its reader asks for three dimensions."""
    package = distribution("pydeck")

    def pack() -> bytes:
        script = Path(str(package.locate_file("pydeck/nbextension/static/index.js"))).read_text("utf-8")
        return base64.b64encode(gzip.compress(re.sub(r"//# sourceMappingURL=\S+\s*$", "", script).encode(), mtime=0))

    return cached(f"deck.gl of pydeck {package.version}", pack).decode()
