"""Reading a report's page as a user does."""

import os
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd


class Page(HTMLParser):
    """The tags, links and texts of a page, and the first line of each cell of its tables, by their headings."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts, self.headings = [], [], [], []
        self._tables, self._title, self._open = {}, None, []
        self.feed(source.read_text("utf-8") if isinstance(source, Path) else source)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        self._open += [tag] * (tag not in ("img", "input", "meta"))
        if tag == "table":
            self._tables.setdefault(self._title, []).append([])
        elif tag == "tr":
            self._tables[self._title][-1].append([])
        elif tag in ("td", "th"):
            self._tables[self._title][-1][-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        self.texts.append(data)
        if self._open[-1:] in (["h2"], ["h3"], ["summary"]):
            self._title = data
            self.headings += [data] * (self._open[-1] == "h2")
        elif {"td", "th"} & set(self._open) and "small" not in self._open:
            self._tables[self._title][-1][-1][-1] += data.replace("−", "-")

    def grids(self, title):
        return [
            pd.DataFrame(rows, columns=header).set_index(header[0]) for header, *rows in self._tables[title]
        ]

    def table(self, title):
        first, *others = self.grids(title)
        for other in others:
            first = first.combine_first(other)
        return first


def in_browser(page, script, width=1280):
    """The text that `script` returns, once Chromium has loaded the page with its folds open."""
    probe = f"""<script>addEventListener("load", () => {{
      for (const fold of document.querySelectorAll("details")) fold.open = true;
      document.body.textContent = (() => {{ {script} }})();
    }})</script>"""
    (probed := page.with_name("probed.html")).write_text(page.read_text("utf-8") + probe, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    flags = [
        *flags.split(),
        f"user-data-dir={page.parent / 'profile'}",
        f"window-size={width},800",
        "dump-dom",
    ]
    command = ["chromium", *(f"--{flag}" for flag in flags), probed.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=100, check=True)
    return shown.stdout.partition("<body>")[2].partition("</body>")[0]
