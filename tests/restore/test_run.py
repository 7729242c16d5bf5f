"""Settings, progress, the residual and the report."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv import tuning
from napari_hyperdeconv.errors import collect_warnings
from napari_hyperdeconv.restore import METHODS, as_method, method_to_dict, prepared_psfs, survey


def test_settings_repeat_the_run_without_tuning(lab, method, monkeypatch):
    image, psf, _ = lab.observe((36, 40))
    image = np.stack([image.clip(0, 700), 3 * image])
    image[1, 9, 9], image[0, :6] = 50000, 0
    first = lab.run(image, psf, method, axes="CYX", strength=1.5)
    report = json.loads(json.dumps(first.report, allow_nan=False))
    assert report == first.report
    with collect_warnings(quiet=True):
        assert hd.tune(image, psf, method, axes="CYX", strength=1.5) == report["settings"]
    monkeypatch.setattr(tuning, "choose", None)
    monkeypatch.setattr(survey, "_moments", None)
    again = lab.run(image, psf, **report["settings"])
    assert_array_equal(again.restored, first.restored)
    assert again.report["settings"] == report["settings"]
    assert again.report["channels"] == report["channels"]


def test_a_value_taken_out_of_the_settings_is_chosen_again(lab):
    image, psf, _ = lab.observe((36, 40))
    settings = hd.tune(image, psf)
    opened = {**settings, "method": {**settings["method"][0], "data_weight": None}}
    weight = hd.tune(image, psf, **opened)["method"][0]["data_weight"]
    assert weight == pytest.approx(settings["method"][0]["data_weight"], rel=0.5)


def test_strength_applies_after_tuning(lab, general_method):
    image, psf, _ = lab.observe((36, 40), noise=15)
    settings = hd.tune(image, psf, general_method)
    sharp, smooth = (lab.run(image, psf, **{**settings, "strength": s}) for s in (0.3, 3))
    assert_array_equal(smooth.restored, lab.run(image, psf, general_method, strength=3).restored)
    assert lab.rms(smooth.residual) > lab.rms(sharp.residual)


def test_a_crop_is_treated_as_the_whole_was(lab):
    image, psf, truth = lab.observe((100, 110))
    image = image.clip(0, 800)
    image[:, :30], image[50, 45] = 0, 30000
    whole = lab.run(image, psf)
    part = lab.run(image[15:90, 27:90], psf, **whole.report["settings"])
    difference = part.restored[20:-20, :-20] - whole.restored[35:70, 27:70]
    assert not difference[:, :3].any()
    # The pixels next to the gap are as uncertain as those at any rim.
    assert np.abs(difference[:, 5:]).max() < 0.01 * np.ptp(truth)


def test_tuning_reads_a_lazy_image_in_bounded_blocks(lab, monkeypatch):
    monkeypatch.setattr(tuning, "crop_plan", lambda *_: ((32, 32), 3))
    monkeypatch.setattr(survey, "_BLOCK", 64 * 64)
    monkeypatch.setattr(survey, "_MOST_PIXELS", 6 * 64 * 64)
    image, psf, _ = lab.observe((256, 256))
    sizes = []

    class Watched:
        shape, dtype = image.shape, image.dtype

        def __getitem__(self, index):
            sizes.append(image[index].size)
            return image[index]

    settings = hd.tune(Watched(), psf, "wiener")
    assert max(sizes) <= 64 * 64
    assert sum(sizes) < image.size / 2
    assert settings == hd.tune(da.from_array(image, chunks=50), psf, "wiener")


def test_crops_start_with_the_most_structure_and_follow_a_flip(lab, monkeypatch):
    seen, choose = [], tuning.choose
    monkeypatch.setattr(tuning, "crop_plan", lambda *_: ((24, 24), 4))
    monkeypatch.setattr(tuning, "choose", lambda m, c, *a: seen.append(c) or choose(m, c, *a))
    image = np.random.default_rng(0).normal(np.linspace(100, 200, 111), 3, (3, 71, 111))
    image[1, 50:66, 5:20] += 400
    image[:, :20] = np.nan
    for given in (image, image[:, ::-1, ::-1]):
        hd.tune(given, lab.gaussian(1), "wiener", axes="TYX", boundary="periodic")
    crops, flipped = seen
    assert crops[0].image.max() * crops[0].data_range > 450
    assert [c.image.mean() for c in crops[1:]] == sorted(c.image.mean() for c in crops[1:])
    assert all(c.state is None and c.boundary == "free" for c in crops)
    for crop, other in zip(crops, flipped, strict=True):
        assert_array_equal(crop.image, other.image[:, ::-1, ::-1])


def test_the_residual_is_the_image_less_the_blurred_result(lab, method):
    psf = np.random.default_rng(0).uniform(size=(3, 5)) ** 3
    image, _, _ = lab.observe((30, 34), psf)
    result = lab.run(image, psf, method, background=60)
    blurred = ndimage.convolve(result.restored.astype(float), psf / psf.sum())
    assert_allclose(result.residual[2:-2, 2:-2], (image - 60 - blurred)[2:-2, 2:-2], atol=0.01)
    assert result.restored.mean() == pytest.approx(image.mean() - 60, rel=0.05)
    assert lab.rms(result.residual[:, [0, -1]]) < 3 * lab.rms(result.residual[:, 2:-2]) + 1


def test_progress_rises_to_one_and_its_estimates_add_up_to_the_result(lab, method):
    image, psf, _ = lab.observe((20, 24))
    image = np.stack([np.dstack([image, 2 * image])] * 2)
    full, seen = np.zeros(image.shape, np.float32), []

    def callback(progress):
        seen.append((progress.stage, progress.fraction))
        assert (progress.estimate is None) == (progress.stage == "tuning")
        if progress.estimate is not None:
            full[progress.index] = progress.estimate
            progress.estimate[...] = np.nan

    result = lab.run(image, psf, method, axes="TYXC", callback=callback)
    stages, fractions = zip(*seen, strict=True)
    assert (stages[0], stages[-1], fractions[-1]) == ("tuning", "solving", 1)
    assert list(fractions) == sorted(fractions)
    assert_array_equal(full, result.restored)
    assert_array_equal(result.restored, lab.run(image, psf, method, axes="TYXC").restored)


def test_stopping_keeps_the_estimate_and_the_unstarted_input(lab):
    image, psf, _ = lab.observe((20, 24))
    kept = []

    def callback(progress):
        kept.append(progress.estimate)
        return progress.iteration == 3

    result = hd.deconvolve(np.stack([image] * 2), psf, "hybrid-tv", callback=callback)
    assert_array_equal(result.restored[0], kept[-1])
    assert_allclose(result.restored[1], image, rtol=1e-6)
    assert (result.report["stopped"], result.report["converged"]) == (True, False)
    assert len(result.report["history"]) == 3
    assert "1 of 2 still hold the input" in result.report["notes"][0]


def test_stopping_while_tuning_returns_the_input(lab):
    image, psf, _ = lab.observe((20, 24))
    result = hd.deconvolve(image, psf, callback=lambda _: True)
    assert_allclose(result.restored, image, rtol=1e-6)
    assert json.loads(json.dumps(result.report))["stopped"]
    with pytest.raises(hd.DeconvolutionError, match="stopped"):
        hd.tune(image, psf, callback=lambda _: True)


@pytest.mark.parametrize("stage", ["tuning", "solving"])
def test_an_exception_in_the_callback_cancels(lab, stage):
    def callback(progress):
        if progress.stage == stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hd.deconvolve(*lab.observe((20, 24))[:2], callback=callback)


def test_running_out_of_iterations_is_warned_of(lab):
    with pytest.warns(hd.DeconvolutionWarning, match="converged") as given:
        result = hd.deconvolve(*lab.observe((20, 24))[:2], hd.HybridTV(max_iterations=2))
    assert not result.report["converged"]
    assert result.report["warnings"] == [str(warning.message) for warning in given]


def test_runs_on_threads_keep_their_results_and_warnings_apart(lab):
    image, psf, _ = lab.observe((30, 30))
    psfs = [psf, np.fft.ifftshift(psf)] * 2
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda kernel: lab.run(image, kernel), psfs))
    assert [len(result.report["warnings"]) for result in results] == [0, 1, 0, 1]
    for result in results[1:]:
        assert_array_equal(result.restored, results[0].restored)


def test_a_result_can_be_sent_to_another_process(lab):
    result = hd.deconvolve(*lab.observe((20, 24))[:2], "wiener")
    copy = pickle.loads(pickle.dumps(result))
    assert_array_equal(copy.residual, result.residual)
    assert (copy.zeta, copy.report) == (None, result.report)


def test_without_a_psf_it_denoises(lab):
    truth = lab.scene((48, 48))
    image = np.random.default_rng(0).normal(truth, 60)
    result = hd.deconvolve(image, None)
    assert lab.rms(result.restored - truth) < 0.9 * lab.rms(image - truth)
    assert_allclose(result.residual, image - result.restored, atol=1e-3)


def test_a_cross_channel_psf_is_unmixed(lab):
    psf, mixture = lab.gaussian(1), np.array([[0.7, 0.3], [0.2, 0.8]])
    cases = [lab.observe((36, 40), psf, noise=1, seed=seed) for seed in (0, 1)]
    image = np.einsum("ij,jyx->yxi", mixture, [case[0] for case in cases])
    truth = np.dstack([case[2] for case in cases])
    mixing = hd.CrossChannelPSF(mixture[..., None, None] * psf)
    result = hd.deconvolve(image, mixing)
    assert lab.rms(result.restored - truth) < 0.5 * lab.rms(image - truth)
    assert lab.rms(result.residual) < 3
    assert result.report["method"] == "total-variation"
    assert "mixes channels" in result.report["notes"][0]
    assert_allclose(prepared_psfs(image.shape, mixing), [psf, psf], atol=1e-6)
    with pytest.raises(hd.DeconvolutionError, match="cannot undo"):
        hd.deconvolve(image, mixing, "wiener")
    with pytest.raises(hd.DeconvolutionError, match="share one data_range"):
        hd.deconvolve(image, mixing, data_range=[1000, 500])


def test_methods_survive_json(method):
    default = as_method(method)
    assert type(default) is METHODS[method]
    assert as_method(json.loads(json.dumps(method_to_dict(default)))) == default
