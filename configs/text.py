"""Text files as editors and spreadsheets save them, and help with mistyped names."""

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path

from doatrack.tracker.errors import InputError

MAX_BYTES = 1 << 20
"""Fifty times an ODAS file for 64 microphones, the largest that is in real use."""

UNDECODED = "\N{REPLACEMENT CHARACTER}"

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str | Path, *, max_bytes: int = MAX_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with every line ending as LF.

    A legacy code page cannot be told from its bytes, so its letters beyond ASCII come back as
    `UNDECODED`. That does no harm in a comment or a label; callers refuse it where it would.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise InputError(
            f"{path} is larger than {max_bytes / 2**20:g} MiB, the limit for such a file. "
            "Is it the right one?"
        )
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    # MS-DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\N{BYTE ORDER MARK}").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero in every other byte of its ASCII letters.
    for high_bytes, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if high_bytes.count(0) > len(data) / 4:
            return encoding
    return "utf-8"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """` Did you mean X?` for the choice nearest to a mistyped word, or nothing if none is near."""
    word, choices = word.casefold(), sorted(choices)
    longer = [choice for choice in choices if len(word) > 2 and choice.startswith(word)]
    nearest = longer or difflib.get_close_matches(word, choices, n=1)
    return f" Did you mean {' or '.join(nearest)}?" if nearest else ""


def quoted(text: str) -> str:
    """A user's text, made short and printable for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
