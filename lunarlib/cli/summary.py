"""``comparison.csv`` as a short aligned table, for a terminal."""

import csv
from collections.abc import Iterable

_COLUMNS = {
    "A": ("band_a", ""),
    "B": ("band_b", ""),
    "nm": ("wavelength_nm", ".0f"),
    "n A": ("n_a", ""),
    "n B": ("n_b", ""),
    "matched %": ("dif_matched_pct", "+.2f"),
    "+-95%": ("ci95_matched_pct", ".2f"),
    "radiance %": ("dif_matched_radiance_pct", "+.2f"),
    "Eq. 10 %": ("dif_pct", "+.2f"),
    "UC %": ("uc_pct", ".2f"),
    "": ("note", ""),
}


def _cell(row: dict[str, str], column: str, style: str) -> str:
    if column == "note":
        return "*" if row[column] else ""
    return format(float(row[column]), style) if style and row[column] else row[column] or "-"


def aligned(lines: Iterable[str]) -> str:
    """The main columns of the file's `lines`, under a heading that says what was compared."""
    rows = list(csv.DictReader(lines))
    grid = [list(_COLUMNS), *([_cell(row, *c) for c in _COLUMNS.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    text = ["{sensor_a} ({data_kind_a}) minus {sensor_b} ({data_kind_b})".format_map(rows[0])]
    text += ["  ".join(map(str.rjust, cells, widths)).rstrip() for cells in grid]
    if any(row["note"] for row in rows):
        text.append("* has a finding: see findings.csv, or the report")
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in text)
