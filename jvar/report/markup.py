"""The pieces of the page. Every function takes plain text, and escapes it."""

import base64
import io
from html import escape
from importlib.resources import files

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

_LONG_TABLE = 25


def page(title: str, summary: list[str], sections: dict[str, list[str]], footer: str) -> str:
    """The whole document, from pieces of markup. Its policy forbids the browser to fetch anything."""
    links = "".join(f'<a href="#{escape(name.lower())}">{escape(name)}</a>' for name in sections)
    body = "\n".join(
        f'<section id="{escape(name.lower())}"><h2>{escape(name)}</h2>\n' + "\n".join(pieces) + "</section>"
        for name, pieces in sections.items()
    )
    style, script = (
        files("jvar.report").joinpath(name).read_text("utf-8") for name in ("page.css", "page.js")
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>{escape(title)}</title><style>{style}</style></head>
<body><nav>{links}</nav><main><h1>{escape(title)}</h1>
{"".join(summary)}
{body}
<footer>{escape(footer)}</footer></main><script>{script}</script></body></html>
"""


def paragraph(text: str, kind: str = "plain") -> str:
    """A paragraph. `kind` is "plain", "good" or "bad"."""
    return f'<p class="{kind}">{escape(text)}</p>'


def preformatted(text: str) -> str:
    """Text whose spacing matters."""
    return f"<pre>{escape(text)}</pre>"


def folded(title: str, piece: str) -> str:
    """A piece that opens on a click."""
    return f"<details><summary>{escape(title)}</summary>{piece}</details>"


def table(frame: pd.DataFrame) -> str:
    """A table with a row for each series. A long one scrolls under its header, and has a box to filter it."""
    head = "".join(f'<th scope="col">{escape(str(name))}</th>' for name in ["Series", *frame.columns])
    rows = "\n".join(
        f'<tr><th scope="row">{escape(str(name))}</th>{"".join(map(_cell, cells))}</tr>'
        for name, *cells in frame.itertuples()
    )
    # Some browsers hide their scroll bars, and the count is then the only sign of more rows.
    search = f'<input type="search" placeholder="Find among {len(frame)} series" aria-label="Find a series">'
    return (
        f'<div class="table">{search * (len(frame) > _LONG_TABLE)}'
        f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div></div>'
    )


def picture(figure: Figure, description: str) -> str:
    """A figure as an embedded image. The figure is closed."""
    image, width = io.BytesIO(), round(100 * figure.get_figwidth())
    figure.savefig(image, format="png", dpi=130)
    plt.close(figure)
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<figure><img width="{width}" alt="{escape(description)}" src="data:image/png;base64,{encoded}"></figure>'


def _cell(value: object) -> str:
    first, _, second = escape(str(value)).partition("\n")
    return f"<td>{first}<small>{second}</small></td>" if second else f"<td>{first}</td>"
