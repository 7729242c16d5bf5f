"""A kernel from a table of numbers, however a spreadsheet or a script saved it."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from ...errors import DeconvolutionError, warn
from ..image import Image, assemble
from .base import Format

Row = tuple[int, list[str]]  # the line's number, and its cells

_MAX_BYTES = 2**27  # 2048 × 2048 numbers at full precision
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eEdD][+-]?\d+)? ?%?")
_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#.*[!?]|#n/a|-+", re.IGNORECASE)
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": "'", "\ufeff": "", "\u200b": "", "\x1a": ""})


def decode(content: bytes) -> str:
    """Text in any usual encoding. Digits are the same in all code pages, so none is guessed."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) // 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return unicodedata.normalize("NFKC", text).translate(_SPELLINGS)


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_value(cell: str) -> bool:
    return _is_number(cell) or _NO_VALUE.fullmatch(cell) is not None


def _delimiter(lines: list[str]) -> str | None:
    """The separator, judged from the lines that are mostly digits. None means white space."""
    numeric = [s for s in lines if len(re.findall(r"\d", s)) > len(re.findall(r"[^\W\deE]", s))]
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for line in numeric]
    for mark in ";|":
        if any(mark in line.rstrip(mark) for line in bare):
            return mark
    if any(re.search(r"(^|[^,\s]) *\t+ *[^,\s]", line) for line in bare):
        return "\t"
    # In "0,25 0,5" white space stands between digits, so the commas are decimal.
    if any("," in line for line in bare) and not all(re.search(r"\d +[-+]?\d", s) for s in bare):
        return ","
    return None


def _rows(text: str) -> list[Row]:
    lines = {n: s for n, s in enumerate(text.splitlines(), 1) if s.strip()}
    declared = None
    for n, line in list(lines.items()):
        if match := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', line, re.IGNORECASE):
            declared = match[1]
        if match or re.match(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)', line):
            del lines[n]
        else:
            lines[n] = re.sub(r"\s#\s.*|\],?|\[|;(?=\s*$)", "", line)
    mark = declared or _delimiter(list(lines.values()))
    rows = []
    for n, line in lines.items():
        cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True)) if mark else None
        cells = [re.sub(r"""^[\s="']+|[\s"']+$""", "", c) for c in cells or line.split()]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((n, cells))
    return rows


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _body(rows: list[Row], path: Path) -> list[Row]:
    """The rows of numbers, without titles, notes, headings and row labels."""

    def holds_numbers(cells: list[str]) -> bool:
        # One word may be the row's label, but "Pixel size, 0.1" is a note.
        count = sum(map(_is_value, cells))
        words = sum(bool(cell) for cell in cells) - count
        if words > max(1, count / 2):
            return False
        all_missing = len(cells) > 1 and count == len(cells) and any(map(str.isalpha, cells))
        return all_missing or (any(map(_is_number, cells)) and (count > 1 or not any(cells[:-1])))

    numeric = [i for i, (_, cells) in enumerate(rows) if holds_numbers(cells)]
    if not numeric:
        raise DeconvolutionError(
            f"{path} holds no table of numbers. A kernel is saved as one row of pixels a line."
        )
    above = rows[numeric[0] - 1][1] if numeric[0] else []
    body = rows[numeric[0] : numeric[-1] + 1]
    while all(not cells[0] for _, cells in body):
        body, above = [(n, cells[1:]) for n, cells in body], above[1:]
    if len(body) > 1 and not _is_value(body[0][1][0]) and _counts_up(body[0][1][1:]):
        above, body = ["", *body[0][1][1:]], body[1:]
    labels = [cells[0] for _, cells in body]
    headed = len(above) > 1 and above[0].lower() in ("", "row", "y", "index", "id")
    headed = headed or (len(above) > 1 and len(above) == len(body[0][1]) - 1)
    if not any(map(_is_value, labels)) or (headed and len(body) > 1 and _counts_up(labels)):
        body = [(n, cells[1:]) for n, cells in body]
    if len(body) > 2 and len(body[0][1]) > 2 and _counts_up(body[0][1]):
        fractions = any(not cell.isdigit() for _, cells in body[1:] for cell in cells)
        warn(
            f"Line {body[0][0]} of {path.name} counts upwards, like column numbers, and is read as "
            f"{'a heading' if fractions else 'pixels'}. If that is wrong, "
            f"{'write its values with a decimal point' if fractions else 'delete the line'}."
        )
        body = body[1:] if fractions else body
    return body


def _decimal_mark(body: list[Row], path: Path) -> str:
    """Point or comma, from the first number that can be read in only one way."""
    doubtful = None
    for line, cells in body:
        for cell in filter(_is_number, cells):
            marks = re.findall("[.,]", cell)
            if len(set(marks)) == 2:
                return str(marks[-1])
            if len(marks) > 1:
                return "," if marks[0] == "." else "."
            if marks and not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
                return str(marks[0])
            if marks == [","]:
                doubtful = doubtful or (line, cell)
    if doubtful:
        raise DeconvolutionError(
            f"In line {doubtful[0]} of {path}, the comma of {doubtful[1]!r} may mark decimals or "
            "thousands. Save the table with decimal points and no thousands separators."
        )
    return "."


def _value(cell: str, decimal: str) -> float:
    whole, mark, fraction = cell.removesuffix("%").strip().partition(decimal)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,' ]\d{3})+", whole):
        whole = re.sub("[.,' ]", "", whole)
    if not _is_number(cell):
        raise ValueError(cell)
    number = float((whole + "." * bool(mark) + fraction).lower().replace("d", "e"))
    return number / 100 if cell.endswith("%") else number


def read(path: Path) -> list[Image]:
    if path.stat().st_size > _MAX_BYTES:
        raise DeconvolutionError(
            f"{path} is larger than the limit for text, {_MAX_BYTES >> 20} MB. Save it as TIFF or "
            "as NumPy's .npy."
        )
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise DeconvolutionError(f"{path} is a workbook, not text. Save its sheet as CSV.")
    body = _body(_rows(decode(content)), path)
    decimal = _decimal_mark(body, path)
    width = len(body[0][1])
    table = np.empty((len(body), width))
    for i, (line, cells) in enumerate(body):
        if len(cells) != width:
            raise DeconvolutionError(
                f"Line {line} of {path} has {len(cells)} values where line {body[0][0]} has "
                f"{width}. Give every row of the kernel the same length, with 0 for no light."
            )
        for j, cell in enumerate(cells):
            try:
                table[i, j] = _value(cell, decimal)
            except ValueError:
                raise DeconvolutionError(
                    f"Line {line} of {path} has {repr(cell) if cell else 'an empty cell'} in "
                    f"column {j + 1}, which is not a number. Correct it, with 0 for no light."
                ) from None
    return [assemble(table, "YX", squeeze=False)]


FORMAT = Format("text", (".csv", ".tsv", ".txt"), read, unsigned=b"")
