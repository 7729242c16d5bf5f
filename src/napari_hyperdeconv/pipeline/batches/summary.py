"""The table of a batch's outcomes, as spreadsheets open it."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from io import StringIO
from pathlib import Path

from ...errors import DeconvolutionError, warn
from ...io.relative_names import for_publishing, without_folders
from ..small_files import write_small_files
from ..status import Outcome

SUMMARY = "summary.csv"

# Windows locks a file while a spreadsheet shows it, so the table then takes the next name.
_NAMES = (SUMMARY, *(f"summary-{number}.csv" for number in range(2, 10)))
_COLUMNS = ("input", "result", "status", "seconds", "scale", "clipped", "message", "warnings")

# The sign that begins a formula, at the start of a cell. Where lists are separated by semicolons
# or tabs, a spreadsheet begins a cell after each of those too.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def check_free(folder: Path) -> None:
    """Refuse a folder in which the summary would replace somebody's file."""
    with suppress(PermissionError):  # one that cannot be read is left alone later
        if not _is_ours(folder / SUMMARY):
            raise DeconvolutionError(
                f"{folder / SUMMARY} is not the summary of a batch and would be replaced. Move it, "
                "or choose another folder."
            )


def _is_ours(path: Path) -> bool:
    """Whether the name is free, or holds a summary, however a spreadsheet has saved it since."""
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as file:
        words = re.findall(rb"\w+", file.read(256).replace(b"\0", b"").removeprefix(b"sep="))
    return [word.decode() for word in words[:3]] == list(_COLUMNS[:3])


def _as_text(cell: str) -> str:
    return _FORMULA.sub(r"\1'", cell)


def write_summary(
    folder: Path, outcomes: Iterable[Outcome], others: list[Path], overwrite: bool
) -> Path | None:
    """Write the table and give its name. The results are safe by now, so a failure only warns.

    `others` are files beside the images and results that messages may name.
    """
    text = StringIO()
    table = csv.writer(text)
    table.writerow(_COLUMNS)
    for o in outcomes:
        names = for_publishing(folder, o.source), "" if o.status == "failed" else o.target.name
        figures = f"{o.seconds:.1f}", repr(o.scale), o.clipped
        files = [o.source, o.target, *others]
        remarks = [without_folders(words, files) for words in (o.message, " ".join(o.warnings))]
        table.writerow([*map(_as_text, names), o.status, *figures, *map(_as_text, remarks)])
    cause = ""
    for path in (folder / name for name in _NAMES):
        try:
            if _is_ours(path) or (overwrite and path.name == SUMMARY):
                folder.mkdir(parents=True, exist_ok=True)
                # The mark tells spreadsheets that the names are in UTF-8.
                write_small_files({path: "\ufeff" + text.getvalue()})
                break
        except OSError as error:
            cause = cause or f" ({error.strerror})"
    else:
        warn(f"{SUMMARY} could not be written{cause}. The same batch, run again, writes it.")
        return None
    if path.name != SUMMARY:
        warn(
            f"{SUMMARY} could not be replaced{cause}; it may be open in a spreadsheet. This run's "
            f"table is in {path.name}."
        )
    return path
