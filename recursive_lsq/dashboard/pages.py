"""The live page and the report's page, put together from the files in static/ and plotly's script."""

import base64
import html
import importlib.util
import json
import re
from pathlib import Path
from string import Template

from recursive_lsq.dashboard.tiles import TileSource

STATIC = Path(__file__).parent / "static"
_STYLES = ("styles/theme.css", "styles/layout.css", "styles/widgets.css", "styles/panels.css")
_RELATIVE_IMPORT = re.compile(r'from "(\.[^"]+)"')
# Plotly writes style elements and makes data: images. Nothing is fetched from elsewhere but map tiles.
_POLICY = "default-src 'none'; style-src 'self' 'unsafe-inline'; base-uri 'none'; "
_LIVE_POLICY = _POLICY + "script-src 'self'; connect-src 'self'"
_REPORT_POLICY = _POLICY + "script-src 'unsafe-inline' data:"


def plotly_script() -> Path:
    """Found without importing plotly, which takes a while and is not needed."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise FileNotFoundError("the plots need the plotly package: pip install plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def live_page(tiles: TileSource | None) -> str:
    head = [f'<link rel="stylesheet" href="static/{name}">' for name in _STYLES]
    scripts = (
        '<script defer src="plotly.js"></script>\n<script type="module" src="static/live/main.js"></script>'
    )
    return _page("recursive-lsq", _LIVE_POLICY, "\n".join(head), scripts, tiles)


def report_page(title: str, data: bytes, tiles: TileSource | None) -> str:
    """One file that needs no other. `data` is JSON."""
    styles = "".join(_read(STATIC / name) for name in _STYLES)
    modules: dict[str, str] = {}
    entry = _embed_module(STATIC / "report.js", modules)
    # Inside a script element, "<" could start the end tag or a comment. JSON has it in strings only.
    safe_data = data.decode().replace("<", "\\u003c")
    scripts = [
        f'<script type="application/json" id="report-data">{safe_data}</script>',
        f'<script type="importmap">{json.dumps({"imports": modules})}</script>',
        f"<script>{_read(plotly_script())}</script>",
        f'<script type="module">import "{entry}";</script>',
    ]
    return _page(title, _REPORT_POLICY, f"<style>\n{styles}</style>", "\n".join(scripts), tiles)


def _embed_module(path: Path, modules: dict[str, str]) -> str:
    """Add a module and all that it imports to an import map, and return its name there."""
    name = "lsq/" + path.resolve().relative_to(STATIC.resolve()).as_posix()
    if name not in modules:
        modules[name] = ""
        source = _RELATIVE_IMPORT.sub(
            lambda match: f'from "{_embed_module(path.parent / match[1], modules)}"', _read(path)
        )
        modules[name] = _data_url("text/javascript", source)
    return name


def _page(title: str, policy: str, styles: str, scripts: str, tiles: TileSource | None) -> str:
    logo = _read(STATIC / "logo.svg")
    return Template(_read(STATIC / "page.html")).substitute(
        title=html.escape(title),
        policy=f"{policy}; img-src data: blob: {tiles.origin if tiles else ''}".rstrip(),
        tiles=html.escape(tiles.url if tiles else ""),
        attribution=html.escape(tiles.attribution if tiles else ""),
        icon=_data_url("image/svg+xml", logo),
        styles=styles,
        scripts=scripts,
    )


def _data_url(media_type: str, text: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(text.encode()).decode()}"


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
