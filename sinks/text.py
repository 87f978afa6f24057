"""Figures and names as plain text, for what is shown on a terminal."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """A name without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


def degrees(angle_deg: float | None) -> str:
    return "-" if angle_deg is None else f"{angle_deg:.1f}°"


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Lines of cells, aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)
