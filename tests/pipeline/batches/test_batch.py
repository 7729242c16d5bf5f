import csv
import shutil

import numpy as np
import pytest
import tifffile

import napari_hyperdeconv as hd
from napari_hyperdeconv.pipeline import Output, Recipe, run_batch

WIENER = Recipe(method="wiener")
NAMES = ["cell 1.ome.tif", "cell 2.v2.ome.tif", "céll 10.ome.tif"]


def statuses(outcomes):
    return [outcome.status for outcome in outcomes]


def test_a_broken_file_is_reported_and_a_rerun_does_only_what_is_left(lab):
    broken = lab.folder / "cell 2.v2.TIF"
    whole = broken.read_bytes()
    broken.write_bytes(whole[:300])
    (lab.folder / "notes.txt").write_text("fixed on Monday")
    (lab.folder / "._cell 1.tif").write_bytes(b"\0")
    first = run_batch(lab.folder, lab.psf, lab.out, WIENER)
    assert statuses(first) == ["done", "failed", "done"]
    with (lab.out / "summary.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["result"] for row in rows] == [NAMES[0], "", NAMES[2]]
    assert broken.name in rows[1]["message"]

    broken.write_bytes(whole)
    written = first[0].target.stat().st_mtime_ns
    second = run_batch(lab.folder, lab.psf, lab.out, WIENER)
    assert statuses(second) == ["skipped", "done", "skipped"]
    assert first[0].target.stat().st_mtime_ns == written
    assert sorted(path.name for path in lab.out.iterdir()) == [*NAMES, "summary.csv"]
    alone = hd.deconvolve(hd.io.read(broken), hd.io.read_psf(lab.psf).data, "wiener")
    np.testing.assert_array_equal(tifffile.imread(second[1].target), alone.restored)


def test_results_of_another_request_or_image_are_neither_skipped_nor_replaced(lab):
    run_batch(lab.folder, lab.psf, lab.out, WIENER)
    before = (lab.out / NAMES[0]).read_bytes()
    stronger = Recipe(method="wiener", strength=3)
    outcomes = run_batch(lab.folder, lab.psf, lab.out, stronger)
    assert all("other settings" in outcome.message for outcome in outcomes)
    shutil.copy(lab.folder / "cell 2.v2.TIF", lab.folder / "cell 1.tif")
    outcomes = run_batch(lab.folder, lab.psf, lab.out, WIENER)
    assert statuses(outcomes) == ["failed", "skipped", "skipped"]
    assert (lab.out / NAMES[0]).read_bytes() == before
    outcomes = run_batch(lab.folder, lab.psf, lab.out, stronger, output=Output(overwrite=True))
    assert statuses(outcomes) == ["done"] * 3


def test_shared_weights_and_one_scale_last_across_reruns(lab):
    options = {"output": Output(dtype="uint8"), "share_weights": True}
    run_batch(lab.folder, lab.psf, lab.out, WIENER, **options)
    (lab.out / NAMES[0]).unlink()
    (lab.out / NAMES[2]).unlink()
    outcomes = run_batch(lab.folder, lab.psf, lab.out, WIENER, **options)
    results = [hd.io.read(outcome.target) for outcome in outcomes]
    first = hd.tune(hd.io.read(outcomes[0].source), hd.io.read_psf(lab.psf).data, "wiener")
    for key in ("method", "noise", "data_range"):
        assert [result.report["settings"][key] for result in results] == [first[key]] * 3
    assert {result.scale for result in results} == {outcomes[0].scale}
    assert [outcome.clipped for outcome in outcomes] == [0, 0, 0]
    for outcome in outcomes:
        stored, given = (tifffile.imread(path).mean() for path in (outcome.target, outcome.source))
        assert stored == pytest.approx(given * outcome.scale, abs=0.5)


def test_a_mask_serves_every_image_and_tells_requests_apart(lab):
    mask = np.arange(48 * 56).reshape(48, 56) % 9 > 0
    last = run_batch(lab.folder, lab.psf, lab.out, WIENER, mask=mask)[-1]
    alone = hd.deconvolve(hd.io.read(last.source), hd.io.read_psf(lab.psf), "wiener", mask=mask)
    np.testing.assert_array_equal(tifffile.imread(last.target), alone.restored)
    assert statuses(run_batch(lab.folder, lab.psf, lab.out, WIENER, mask=~mask)) == ["failed"] * 3


def test_what_an_operating_system_drops_into_folders_and_stores_changes_nothing(lab, blurred):
    store, psf = lab.folder / "cell 3.ome.zarr", lab.psf.with_name("psf.ome.zarr")
    for path, values in zip((store, psf), blurred((48, 56)), strict=True):
        hd.io.write(path, values, axes="YX", spacing=(0.1, 0.1))
    output = Output(format="ome-zarr")
    first = run_batch(lab.folder, psf, lab.out, WIENER, output=output)
    for folder in (lab.folder, lab.out, store, store / "0", psf, first[0].target):
        (folder / "@eaDir").mkdir()
        for name in (".DS_Store", "Thumbs.db", "desktop.ini", "._a.tif", "~$a.tif", "@eaDir/a.jpg"):
            (folder / name).write_bytes(b"\0\5\26\7")
    assert statuses(run_batch(lab.folder, psf, lab.out, WIENER, output=output)) == ["skipped"] * 4


def test_photographs_that_share_weights_share_how_their_colours_are_restored(tmp_path):
    photograph = hd.samples.shaken_photograph()
    crop = photograph.image[80:144, 140:204]
    unrelated = np.stack([crop[..., 0], crop[::-1, :, 1], crop[:, ::-1, 2]], axis=-1)
    for name, image in (("a", crop), ("b", unrelated)):
        hd.io.write(tmp_path / f"{name}.ome.tif", image, axes="YXC")
    outcomes = run_batch(tmp_path, photograph.psf, tmp_path / "out", share_weights=True)
    first, second = (hd.io.read(outcome.target) for outcome in outcomes)
    for key in ("method", "noise", "data_range"):
        assert second.report["settings"][key] == first.report["settings"][key]
    together = [[bool(on) for on in r.report["settings"]["colour"]] for r in (first, second)]
    assert together[0] == together[1]
    psf, options = Recipe.load(second.path).inputs(hd.io.Image(unrelated, "YXC"), photograph.psf)
    np.testing.assert_allclose(hd.deconvolve(unrelated, psf, **options).restored, second.data)


def test_clipped_pixels_are_counted(lab):
    source = [lab.folder / "cell 1.tif"]
    floats = tifffile.imread(run_batch(source, lab.psf, lab.out, WIENER)[0].target)
    output = Output(dtype="uint8", scale=1)
    (outcome,) = run_batch(source, lab.psf, lab.out / "8", WIENER, output=output)
    assert outcome.clipped == np.count_nonzero((floats.round() > 255) | (floats.round() < 0)) > 0
    assert "clipped" in outcome.warnings[0]


def test_inputs_of_one_name_get_results_of_their_own(tmp_path, blurred):
    image, psf = blurred((24, 24))
    for name in ("a/x.tif", "b/x.tif", "b/y.tif", "b/y.fits.tif"):
        hd.io.write(tmp_path / name, image, axes="YX")
    np.save(tmp_path / "b/y.npy", image)
    np.save(tmp_path / "b/psf.npy", psf)
    inputs = [tmp_path / "a", tmp_path / "b", tmp_path / "a/x.tif"]
    output = Output(format="ome-zarr")
    outcomes = run_batch(inputs, tmp_path / "b/psf.npy", tmp_path / "out", WIENER, output=output)
    names = {outcome.target.name.removesuffix(".ome.zarr") for outcome in outcomes}
    assert names == {"a_x", "b_x", "y_tif", "y_npy", "y.fits"}
    assert statuses(outcomes) == ["done"] * 5


def test_an_input_is_never_replaced(lab):
    inputs = sorted(lab.folder.iterdir())
    before = [path.read_bytes() for path in inputs]
    outcomes = run_batch(inputs, lab.psf, lab.folder, WIENER, output=Output(overwrite=True))
    assert statuses(outcomes) == ["done", "done", "failed"]
    assert [path.read_bytes() for path in inputs] == before
    with pytest.raises(hd.DeconvolutionError, match="another folder"):
        run_batch(lab.folder, lab.psf, lab.folder, WIENER)


def test_every_image_of_a_file(tmp_path, blurred):
    image, psf = blurred((24, 24))
    np.savez(tmp_path / "two.npz", left=image, right=image[:20])
    outcomes = run_batch(
        [tmp_path / "two.npz"], psf, tmp_path, Recipe(method="wiener", image="all")
    )
    shapes = {outcome.target.name: hd.io.read(outcome.target).shape for outcome in outcomes}
    assert shapes == {"two_0.ome.tif": (24, 24), "two_1.ome.tif": (20, 24)}


def test_a_callback_cancels_and_the_summary_holds_what_was_done(lab):
    def cancel(status):
        if status.name.startswith("cell 2") and status.stage == "solving":
            raise RuntimeError("cancelled")

    with pytest.raises(RuntimeError, match="cancelled"):
        run_batch(lab.folder, lab.psf, lab.out, WIENER, callback=cancel)
    assert sorted(path.name for path in lab.out.iterdir()) == [NAMES[0], "summary.csv"]


def test_what_would_fail_every_image_stops_the_batch_at_once(lab):
    with pytest.raises(hd.DeconvolutionError, match="does not exist"):
        run_batch(lab.folder, lab.out / "typo.tif", lab.out)
    with pytest.raises(hd.DeconvolutionError, match="No PSF"):
        run_batch(lab.folder, None, lab.out)
    lab.out.mkdir()
    (lab.out / "summary.csv").write_text("my own measurements")
    with pytest.raises(hd.DeconvolutionError, match="would be replaced"):
        run_batch(lab.folder, lab.psf, lab.out)


def test_an_image_over_several_files_is_restored_once(tmp_path, real_data):
    recipe = Recipe(psf="none", method=hd.Wiener(data_weight=10))
    outcomes = run_batch(real_data / "formats" / "ome_multifile", None, tmp_path, recipe)
    assert statuses(outcomes) == ["done"]
