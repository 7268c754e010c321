"""Find the spectrum in a text file: three columns, or a matrix with an axis row and column."""

from __future__ import annotations

import collections
import re

import numpy as np

from .._checks import Array
from . import cells
from .cells import MISSING, Row, is_number, number
from .sheet import AXES, BadFile, Sheet, axis_named, row_axis, units_named

_T2 = re.compile(
    r"(?<![a-z0-9])(?:t_?[2₂]|waiting[ _]time)\s*(?:[(\[](\w+)[)\]])?[\s=:,;]+"
    r"((?>[+-]?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?))(?!['’ ]\d)([\s,;]*)[(\[]?([^\W\d]*)",
    re.I,
)
_TIME_UNIT = re.compile(r"(femto|pico|nano|micro|milli|[fpnuµμm]?)s(?:ec(?:ond)?s?)?")


def read_text(raw: bytes, rows: str | None, decimal: str | None) -> Sheet:
    """The spectrum in the bytes of a text file."""
    lines = cells.split(cells.decode(raw))
    numeric = [row for row in lines if not row.comment and _is_data(row)]
    if len(numeric) < 2:
        sample = "".join(f" (line {row.line} reads {row.text!r:.60})" for row in lines[-1:])
        raise BadFile(
            f"it has no table of numbers{sample}. Save three columns of plain numbers, or a "
            "matrix with the axes in its first row and column."
        )
    # Spreadsheets may leave empty columns on either side of the table.
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in numeric)
    lines = [
        row if any(row.cells[:margin]) else row._replace(cells=row.cells[margin:]) for row in lines
    ]
    widths = collections.Counter(len(_filled(row.cells[margin:])) for row in numeric[::-1])
    width = 3 if max(widths) == 3 else widths.most_common(1)[0][0]
    firsts = [row.cells[margin] for row in numeric]
    headed = (set(map(axis_named, row.cells)) for row in lines if row.line < numeric[0].line)
    if width == 3 and (len(set(firsts)) < len(firsts) or any(set(AXES) <= n for n in headed)):
        return _columns(lines, rows, decimal)
    return _matrix(lines, width, rows, decimal)


def _filled(row: list[str]) -> list[str]:
    """A row without its empty cells at the end."""
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def _is_data(row: Row) -> bool:
    """Whether a row starts with a number and is mostly numbers, which a title is not."""
    filled = [cell for cell in row.cells if cell]
    good = sum(is_number(cell) or cell.lower() in MISSING for cell in filled)
    return is_number(filled[0]) and len(row.cells) > 2 and good > len(filled) / 2


def _refuse_damaged(titles: list[Row], width: int, skip: int, mark: str) -> None:
    """Where a table lacks its first line, name the cell that made that line pass for a title."""
    for row in titles[-1:]:
        if not row.comment and len(row.cells) == width and any(map(is_number, row.cells[1:])):
            for cell in row.cells[skip:]:
                number(cell, mark, row.line)


def _table(body: list[Row], width: int, axes: int, mark: str) -> Array:
    """The numbers of the `body`, whose first `axes` columns may have no gaps."""
    for row in body:
        if len(row.cells) < width or any(row.cells[width:]):
            raise BadFile(
                f"line {row.line} has {len(_filled(row.cells))} entries where {width} were "
                "expected. Complete it, write NaN for a missing point, or start a remark with #."
            )
    return np.array(
        [
            [number(c, mark, row.line, i >= axes) for i, c in enumerate(row.cells[:width])]
            for row in body
        ]
    )


def _columns(lines: list[Row], rows: str | None, decimal: str | None) -> Sheet:
    start = next(i for i, row in enumerate(lines) if not row.comment and _is_data(row))
    titles, body = lines[:start], [row for row in lines[start:] if not row.comment]
    mark = decimal or cells.decimal_mark(body)
    table = _table(body, 3, 2, mark)

    # The headings are the last title row that names both axes. A unit may follow its name.
    names: list[str | None] = [None] * 3
    headings: list[str] = []
    for row in titles:
        joined = _filled(row.cells)
        if len(joined) != 3:
            joined = re.findall(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?", row.text.lstrip(" #%/"))
        found = [axis_named(cell) for cell in joined]
        if len(joined) == 3 and (set(AXES) <= set(found) or (row is titles[-1] and not any(names))):
            names, headings = found, joined
    if set(AXES) <= set(names[:2]) or not set(AXES) <= set(names):
        said = names[0] if set(AXES) <= set(names) else None  # one name may be a title's word
        first = row_axis(said, rows, "in its first column")
        order = [0, 1, 2] if first == "omega1" else [1, 0, 2]
    else:
        order = [names.index("omega1"), names.index("omega3")]
        order.append(3 - sum(order))

    (omega1, i), (omega3, j) = (np.unique(table[:, k], return_inverse=True) for k in order[:2])
    places = i * len(omega3) + j
    repeats = np.setdiff1d(np.arange(len(body)), np.unique(places, return_index=True)[1])
    if repeats.size:
        raise BadFile(
            f"line {body[repeats[0]].line} repeats an earlier pair of frequencies. Keep one "
            "spectrum in each file."
        )
    if len(body) < len(omega1) * len(omega3):
        _refuse_damaged(titles, 3, 0, mark)
        counts = np.bincount(i)[i] / len(omega3) * np.bincount(j)[j] / len(omega1)
        raise BadFile(
            f"its {len(body)} points do not fill their {len(omega1)} × {len(omega3)} grid; look "
            f"near line {body[counts.argmin()].line}. Give every pair, with NaN where "
            "a point is missing."
        )
    sheet = Sheet([omega1, omega3], table[np.argsort(places), order[2]].reshape(len(omega1), -1))
    return _described(sheet, [headings[k] if headings else "" for k in order[:2]], titles, decimal)


def _matrix(lines: list[Row], width: int, rows: str | None, decimal: str | None) -> Sheet:
    def is_axis(row: Row) -> bool:
        filled = _filled(row.cells)
        count = sum(map(is_number, filled))
        if row.comment:
            return (
                width > 3 and len(filled) >= width - 1 and all(map(is_number, filled[1 - width :]))
            )
        if count >= max(2, min(width - 1, 4)) and count > len(filled) / 2:
            return True
        # A narrow table's axis row is told by its length, even if one entry is mistyped.
        entries = filled[1 - width :]
        good = sum(map(is_number, entries))
        nearly = (
            good == width - 2 and len(filled) <= width and all(c[:1].isdigit() for c in entries)
        )
        return len(entries) == width - 1 and good > 1 and (nearly or good == count == width - 1)

    start = _axis_row(lines, [i for i, row in enumerate(lines) if is_axis(row)], width)
    titles, top = lines[:start], lines[start]
    body = [row for row in lines[start + 1 :] if not row.comment]
    filled = _filled(top.cells)
    # Trailing gaps can hide the true width from the body, but not from the axis row.
    if all(len(row.cells) >= len(filled) for row in body):
        width = max(width, len(filled))
    corner, entries = " ".join(filled[: 1 - width]), filled[1 - width :]
    top = top._replace(cells=entries)
    mark = decimal or cells.decimal_mark([top, *body])
    spare = [cell for cell in filled[: 1 - width] if is_number(cell)]
    if len(entries) < width - 1 or (
        len(spare) == len(filled[: 1 - width]) and any(number(c, mark, top.line) for c in spare)
    ):
        _refuse_damaged(titles, width, 1, mark)
        raise BadFile(
            f"line {top.line} should be the axis row: an empty, zero or worded corner, then "
            f"{width - 1} frequencies. Add the axes, or complete the row."
        )
    across = np.array([number(cell, mark, top.line) for cell in entries])
    table = _table(body, width, 1, mark)
    for axis, places in ((across, [top] * len(across)), (table[:, 0], body)):
        steps = np.sign(np.diff(axis))
        if (wrong := (steps == 0) | (steps != steps[:1])).any():
            raise BadFile(
                f"line {places[wrong.argmax() + 1].line}: the axis repeats or turns back at "
                f"{axis[wrong.argmax() + 1]:g}. Keep one spectrum in each file, with sorted axes."
            )

    halves = corner.split("\\") if corner.count("\\") == 1 else [corner, corner]  # rows\columns
    named = [axis_named(half) for half in halves]
    first = row_axis(named[0] if set(named) == set(AXES) else None, rows, "along its rows")
    if len(units_named(corner)) == 1:
        halves = [corner, corner]
    if first == "omega1":
        return _described(Sheet([table[:, 0], across], table[:, 1:]), halves, titles, decimal)
    return _described(Sheet([across, table[:, 0]], table[:, 1:].T), halves[::-1], titles, decimal)


def _axis_row(lines: list[Row], candidates: list[int], width: int) -> int:
    """Which candidate is the axis row. A remark is, only if the table has none of its own."""
    own = next((i for i in candidates if not lines[i].comment), None)
    remarks = [i for i in candidates if own is None or i < own]
    if own is None or not remarks:
        return candidates[0] if candidates else 0
    cells = _filled(lines[own].cells)
    if len(lines[own].cells) < width or not is_number(cells[0]):
        return own
    if not cells[0].strip("+-0.,eE"):
        raise BadFile(
            f"line {lines[remarks[-1]].line} and line {lines[own].line} could each be the axis "
            "row. Delete the remark, or remove its # if it is the axis."
        )
    return remarks[-1]


def _described(sheet: Sheet, headings: list[str], titles: list[Row], decimal: str | None) -> Sheet:
    """`sheet` with the units in its axes' `headings`, and the waiting time in its `titles`."""
    for i, heading in enumerate(headings):
        found = units_named(heading)
        sheet.units[i] = found[0] if len(found) == 1 else None
        if len(found) > 1:
            sheet.doubt = f"its heading {heading!r} names two units"
    for row in titles:
        if "nm" in units_named(row.text):
            sheet.doubt = f"line {row.line} mentions nm, which may or may not be the axes' unit"
        if match := _T2.search(row.text):
            # A word that may be some other unit leaves the time unread, so that it is asked for.
            word = (match[1] or match[4]).lower()
            unit = f"{word[0]}s" if _TIME_UNIT.fullmatch(word) else word or None
            if not match[1] and match[3].strip() and not _TIME_UNIT.fullmatch(word):
                unit = None  # the word belongs to the next cell
            if unit in (None, "fs", "ps"):
                mark = decimal or cells.decimal_mark([row._replace(cells=[match[2]])])
                sheet.t2, sheet.time_unit = number(match[2], mark, row.line), unit
    return sheet
