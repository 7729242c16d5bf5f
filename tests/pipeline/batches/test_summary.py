import csv
import errno
import os
from pathlib import Path

import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.pipeline import Outcome, Recipe, run_batch
from napari_hyperdeconv.pipeline.batches.summary import check_free, write_summary

WIENER = Recipe(method="wiener")


def cells(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("text", ["=1+1", "+1", "-2+3", "@A1", " =1", "a;=1", "a\t=1", "a\n=1"])
def test_no_cell_is_a_formula_however_the_lines_are_split(tmp_path, text, delimiter):
    outcome = Outcome(tmp_path / text, tmp_path / text, "done", text, warnings=(text,))
    found = cells(write_summary(tmp_path, [outcome], [], False), delimiter)
    assert [cell for cell in found if cell.strip().startswith(tuple("=+-@"))] == []
    assert "".join(found).replace("'", "").count(text[-2:]) >= 4


def test_plain_names_stay_as_they_are_and_no_folder_of_the_machine_is_named(lab):
    (lab.folder / "cell 1.tif").write_bytes(b"II*\0")
    run_batch(lab.folder, lab.psf, lab.out, WIENER)
    found = cells(lab.out / "summary.csv")
    assert {"../day 1/céll 10.ome.tif", "céll 10.ome.tif", "failed"} <= set(found)
    assert [cell for cell in found if lab.out.parent.name in cell] == []


def test_a_summary_that_a_spreadsheet_has_locked_does_not_fail_the_batch(lab, monkeypatch):
    run_batch(lab.folder, lab.psf, lab.out, WIENER)
    (lab.out / "summary-2.csv").write_text("my own")
    replace, locked = os.replace, "summary.csv"

    def as_on_windows(source, target):
        if Path(target).match(locked):
            raise PermissionError(errno.EACCES, "Access is denied", str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.warns(hd.DeconvolutionWarning, match="spreadsheet.*summary-3.csv"):
        outcomes = run_batch(lab.folder, lab.psf, lab.out, WIENER)
    assert cells(lab.out / "summary-3.csv").count("skipped") == len(outcomes) == 3
    assert (lab.out / "summary-2.csv").read_text() == "my own"
    locked = "*.csv"
    with pytest.warns(hd.DeconvolutionWarning, match="could not be written"):
        assert run_batch(lab.folder, lab.psf, lab.out, WIENER) == outcomes
    assert not list(lab.out.glob(".*"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line", ["input;result;status", '"input"\t"result"\t"status"'])
def test_a_summary_that_a_spreadsheet_saved_again_is_still_ours(tmp_path, line, encoding):
    (tmp_path / "summary.csv").write_text(line + "\r\n", encoding)
    check_free(tmp_path)
    outcome = Outcome(tmp_path / "a.tif", tmp_path / "b.tif", "done")
    assert write_summary(tmp_path, [outcome], [], False) == tmp_path / "summary.csv"
