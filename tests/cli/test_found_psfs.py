"""A PSF is searched for once, and is then kept. What the search finds is tested elsewhere."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_hyperdeconv as hd
from napari_hyperdeconv.cli import main
from napari_hyperdeconv.estimation import dispatch
from napari_hyperdeconv.estimation.estimate import Estimate
from napari_hyperdeconv.pipeline import Recipe, run_batch

pytestmark = pytest.mark.usefixtures("frame")
QUICK = "--method richardson-lucy --iterations 5"
LENS = "--na 1 --immersion-index 1.33 --wavelength 0.5 0.7"


def run(line):
    return main(["run", *line.split(), *QUICK.split()])


def pixels(name):
    return np.asarray(hd.io.read(name).data)


@pytest.fixture
def searches(monkeypatch):
    """Lists the searches. Each finds a wider Gaussian than the last, so that none passes twice."""
    calls = []

    def refine(recording, start, kind, progress):
        calls.append({"start": start, "kind": kind, "optics": recording.optics})
        progress(0.5)
        psf = hd.psf.gaussian(sigma=(1 + len(calls) / 10,) * len(recording.shape))
        return Estimate(psf, kind or "defocus", f"Blur number {len(calls)}.", "high")

    monkeypatch.setattr(dispatch, "refine", refine)
    monkeypatch.setattr(dispatch, "find", lambda recording, *rest: refine(recording, None, *rest))
    return calls


@pytest.mark.parametrize("result", ["a.ome.tif", "a.ome.zarr", "a.fits", "a.ij.tif"])
@pytest.mark.parametrize("psf", ["blind", "psf.tif --refine"])
def test_a_result_and_its_recipe_keep_the_psf_and_the_words(searches, capsys, psf, result):
    flags = f"--psf {psf} --blur-kind shake --spacing 0.2"
    assert run(f"in.tif {flags} -o old/{result} --save-recipe old/r.yaml") == 0
    assert "Blur number 1. Confidence: high." in capsys.readouterr().err
    shutil.move("old", "new")
    Path("psf.tif").unlink()
    saved = hd.io.read_result(f"new/{result}")
    np.testing.assert_allclose(saved.psf, hd.psf.gaussian(sigma=(1.1, 1.1)), rtol=1e-5)
    for recipe in ("new/r.yaml", f"new/{result}", "b.ome.tif"):
        replay = "c.ome.tif" if recipe == "b.ome.tif" else "b.ome.tif"
        assert run(f"in.tif --recipe {recipe} -o {replay} --overwrite") == 0
        np.testing.assert_allclose(pixels(replay), saved.restored.data, rtol=1e-4)
        assert hd.io.read(replay).report["psf_estimate"][0]["description"] == "Blur number 1."
        assert "earlier run" in hd.io.read(replay).report["notes"][-1]
    ((start, kind, _),) = [call.values() for call in searches]
    assert (start is None, kind) == (psf == "blind", "shake")


def test_time_points_and_tiles_share_each_channels_search(searches, frame):
    series = np.stack([[frame, frame[::-1]]] * 3)
    hd.io.write("series.ome.tif", series, axes="TCYX")
    assert run("series.ome.tif --psf blind --tile 32 -o a.ome.zarr") == 0
    saved = hd.io.read_result("a.ome.zarr")
    assert len(searches) == len(saved.psf) == len(saved.report["psf_estimate"]) == 2
    assert saved.report["tiles"]["count"] > 3
    whole = hd.deconvolve(series, saved.psf, **saved.report["settings"]).restored
    np.testing.assert_allclose(saved.restored.data, whole, atol=0.01 * whole.max())


def test_a_batch_searches_each_image_unless_they_share_or_the_recipe_keeps_a_psf(searches, frame):
    Path("day").mkdir()
    for number in range(3):
        tifffile.imwrite(f"day/{number}.tif", frame + number)

    def words(folder):
        reports = [hd.io.read(f"{folder}/{number}.ome.tif").report for number in range(3)]
        return [report["psf_estimate"][0]["description"][-2] for report in reports]

    assert run("day --psf blind -o each --save-recipe each.yaml") == 0
    assert words("each") == ["1", "2", "3"]
    assert Recipe.load("each.yaml").psf == "blind"
    assert run("day --psf blind --share-weights -o all") == 0
    Path("all/0.ome.tif").unlink()
    assert run("day --psf blind --share-weights -o all --save-recipe all.yaml") == 0
    assert run("day --recipe all.yaml -o kept") == 0
    assert words("all") == words("kept") == ["4"] * 3
    assert len(searches) == 4


def test_progress_runs_through_the_search_and_a_callback_cancels_it(searches):
    seen = []
    run_batch(["in.tif"], "blind", "out", Recipe(method="wiener"), callback=seen.append)
    assert "estimating" in [status.stage for status in seen]
    assert np.diff([status.fraction for status in seen]).min() >= 0

    def cancel(status):
        if status.stage == "estimating":
            raise RuntimeError("cancelled")

    with pytest.raises(RuntimeError, match="cancelled"):
        run_batch(["in.tif"], "blind", "other", callback=cancel)
    assert not Path("other").exists()


def test_the_optics_reach_the_search_by_channel(searches):
    assert run(f"two.ome.tif --psf auto --refine {LENS} -o a.ome.tif") == 0
    assert run(f"two.ome.tif --psf blind {LENS} -o b.ome.tif") == 0
    assert [call["optics"].wavelength for call in searches] == [0.5, 0.7] * 2
    blue, red = (hd.psf.measure(call["start"]).fwhm[0] for call in searches[:2])
    assert red / blue == pytest.approx(1.4, rel=0.1)


def test_a_method_that_needs_one_psf_gets_the_mean_of_one_found_to_vary(monkeypatch, capsys):
    psf = hd.VaryingPSF([hd.psf.gaussian((13, 13), sigma=(s, s)) for s in (1, 1.5)], x=[0, 55])
    monkeypatch.setattr(dispatch, "find", lambda *_: Estimate(psf, "stars", "It varies.", "high"))
    assert run("in.tif --psf blind -o a.ome.tif --tile 32 --report png") == 0
    np.testing.assert_array_equal(hd.io.read_result("a.ome.tif").psf.kernels, psf.kernels)
    assert main(["run", "in.tif", "--psf", "blind", "--method", "wiener", "-o", "b.ome.tif"]) == 0
    assert "its mean was used" in capsys.readouterr().err
    np.testing.assert_allclose(hd.io.read_result("b.ome.tif").psf, psf.mean())


def test_the_real_search_gives_what_python_gives():
    stars = hd.samples.star_field()
    np.save("stars.npy", stars.image)
    assert run("stars.npy --psf blind -o a.fits") == 0
    saved = hd.io.read_result("a.fits")
    expected = hd.deconvolve(stars.image, "blind", hd.RichardsonLucy(iterations=5))
    assert saved.report["psf_estimate"] == expected.report["psf_estimate"]
    assert hd.psf.measure(saved.psf).fwhm == pytest.approx(hd.psf.measure(stars.psf).fwhm, rel=0.2)
    np.testing.assert_array_equal(saved.restored.data, expected.restored)


def test_another_psf_drops_the_words_on_the_kept_one(searches):
    assert run("in.tif --psf blind -o a.ome.tif") == 0
    assert run("in.tif --recipe a.ome.tif --psf psf.tif -o b.ome.tif") == 0
    assert "psf_estimate" not in hd.io.read("b.ome.tif").report


def test_from_python_a_recipe_asks_for_a_search_or_keeps_its_answer(searches):
    image = hd.io.read("in.tif")
    psf, options = Recipe(psf="blind", blur_kind="stars", method="wiener").inputs(image)
    result = hd.deconvolve(image.data, psf, **options)
    kept = Recipe.load(Recipe.from_report(result.report).save("r.json", psf=result.psf))
    psf, options = kept.inputs(image)
    np.testing.assert_allclose(hd.deconvolve(image.data, psf, **options).restored, result.restored)
    assert kept.psf_estimate == result.report["psf_estimate"]
    assert [call["kind"] for call in searches] == ["stars"]


@pytest.mark.parametrize("start", ["", "--psf psf.tif", f"--psf auto {LENS}"])
def test_the_search_alone_writes_a_psf_that_a_run_takes(searches, capsys, start):
    assert main(f"psf estimate two.ome.tif {start} -o found.ome.tif".split()) == 0
    assert "Channel 1: Blur number 2." in capsys.readouterr().out
    assert [call["start"] is None for call in searches] == [not start] * 2
    file = hd.io.read_psf("found.ome.tif")
    assert (file.axes, file.spacing) == ("CYX", (0.1, 0.1))
    assert file.report["psf_estimate"][0]["description"] == "Blur number 1."
    assert run("two.ome.tif --psf found.ome.tif --keep psf -o a.ome.tif") == 0
    widths = [hd.psf.measure(psf).fwhm[0] for psf in hd.io.read_result("a.ome.tif").psf]
    assert widths[1] / widths[0] == pytest.approx(1.2 / 1.1, rel=0.02)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--psf none --refine", "no PSF to refine"),
        ("--psf psf.tif --blur-kind shake", "none is asked for"),
        ("--psf blind --blur-kind wobble", "shake"),
        ("--psf blind psf.tif", "give it alone"),
        ("--psf blind --depth 3", "only to compute"),
        ("--psf blind --na -1", "above 0"),
        ("--psf blind --wavelength 0.4 0.5 0.6", "3 values for 2 channels"),
        ("--psf blind --bleed-through 1 0 0.2 1", "psf estimate"),
        ("--psf blind --background 1 2 3", "3 values"),
        ("--psf blind --save-recipe taken.yaml", "taken.psf-0.npy exists"),
    ],
)
def test_a_search_that_could_not_be_used_is_not_begun(searches, capsys, flags, said):
    Path("taken.psf-0.npy").touch()
    assert run(f"two.ome.tif {flags} -o a.ome.tif") == 2
    assert said in capsys.readouterr().err
    assert not searches
