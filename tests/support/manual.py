"""Reads the README and the pages of docs/: their blocks, commands, code spans and tables."""

import re
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {
    path.stem: path.read_text("utf-8")
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}
SCRIPT = re.compile(r"python (-m |benchmarks/|docs/|\.ci/)")
"""The commands that are for developers, as against those of the examples."""
_BLOCK = re.compile(
    r"^ *```(?P<language>\w*)\n(?P<fenced>(?s:.*?))^ *```$|(?<=\n\n)(?P<indented>(?: {4}.*\n)+)",
    re.MULTILINE,
)


def blocks(page):
    """Each block's language and text. An indented block is `sh`."""
    return [
        ("sh" if b["indented"] else b["language"], textwrap.dedent(b["indented"] or b["fenced"]))
        for b in _BLOCK.finditer(PAGES[page])
    ]


def commands(page):
    """Every line of every `sh` block, and each part of one that has `&&`, without comments."""
    text = "".join(text for language, text in blocks(page) if language == "sh")
    lines = re.sub(r" +# .*", "", re.sub(r" *\\\n *", " ", text))
    return [command for command in re.split(r"\n| && ", lines) if command]


def spans(page):
    """What the prose and the tables have between backticks."""
    return [" ".join(s.split()) for s in re.findall(r"`([^`]+)`", _BLOCK.sub("", PAGES[page]))]


def tables(page):
    """Each table's heading above it, and its rows as dictionaries by the columns' names."""
    found, heading = [], ""
    for part in re.finditer(r"^#+ (.*)|(?:^\|.*\n)+", _BLOCK.sub("", PAGES[page]), re.MULTILINE):
        if part[1]:
            heading = part[1]
            continue
        names, _, *rows = (
            [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
            for line in part[0].splitlines()
        )
        found.append((heading, [dict(zip(names, row, strict=True)) for row in rows]))
    return found


def table(page, column, index=0):
    """The rows of the page's first table that has this column, or of a later one."""
    return [rows for _, rows in tables(page) if column in rows[0]][index]


def code(*cells):
    return [span for cell in cells for span in re.findall(r"`([^`]+)`", cell)]
