"""The search's frame, around estimators that only note what they are given."""

import json

import dask.array as da
import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.errors import collect_warnings
from napari_hyperdeconv.estimation import dispatch
from napari_hyperdeconv.estimation.estimate import Estimate
from napari_hyperdeconv.restore import estimate


@pytest.fixture
def seen(monkeypatch, lab):
    recordings = []

    def find(recording, kind, progress):
        recordings.append(recording)
        recording.crops((32,) * len(recording.shape))
        for done in (0.2, 0.1, 0.9):
            progress(done)
        psf = lab.gaussian(1 + len(recordings) / 10, len(recording.shape))
        return Estimate(psf, kind or "defocus", f"Search {len(recordings)}.", "high")

    monkeypatch.setattr(dispatch, "find", find)
    monkeypatch.setattr(dispatch, "refine", lambda r, start, *rest: find(r, *rest))
    return recordings


@pytest.mark.parametrize(
    ("shape", "options", "searches", "dimensions"),
    [
        ((40, 40, 3), {}, 1, 2),
        ((40, 40, 4), {}, 1, 2),
        ((40, 40, 3), {"kind": "fluorescence"}, 3, 2),
        ((40, 40, 3), {"optics": hd.psf.Optics(numerical_aperture=1.2)}, 3, 2),
        ((5, 2, 40, 40), {"axes": "TCYX"}, 2, 2),
        ((8, 40, 40), {}, 1, 3),
        ((8, 40, 40), {"kind": "shake"}, 1, 2),
        ((1, 40, 40), {"axes": "ZYX"}, 1, 2),
    ],
)
def test_each_channel_is_searched_once_and_a_photograph_once_in_all(
    lab, seen, shape, options, searches, dimensions
):
    found = estimate(lab.scene(shape), **options)
    assert len(seen) == searches
    assert len(found.description.splitlines()) == searches
    assert isinstance(found.psf, list) == (searches > 1)
    assert np.ndim(found.psf[0] if searches > 1 else found.psf) == dimensions


def test_the_result_holds_the_psf_and_its_settings_replay_with_it(lab, seen):
    image, psf, _ = lab.observe()
    steps = []
    result = lab.run(
        image, psf, "wiener", refine=True, spacing=0.1, psf_spacing=0.2, callback=steps.append
    )
    assert json.loads(json.dumps(result.report["psf_estimate"]))[0]["description"] == "Search 1."
    assert seen[0].spacing == (0.1, 0.1)
    assert result.psf.max() == pytest.approx(lab.gaussian(1.1).max(), rel=1e-3)
    replayed = lab.run(image, result.psf, **result.report["settings"])
    assert np.allclose(replayed.restored, result.restored, atol=0.01)
    fractions = [step.fraction for step in steps]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert list(dict.fromkeys(step.stage for step in steps)) == ["estimating", "tuning", "solving"]


def test_stopping_keeps_the_input_and_raising_cancels(lab, seen):
    image = lab.observe()[0]
    result = lab.run(image, "blind", callback=lambda progress: True)
    assert result.report["stopped"]
    assert np.allclose(result.restored, image)
    with pytest.raises(hd.DeconvolutionError, match="stopped"):
        estimate(image, callback=lambda progress: True)
    with pytest.raises(ZeroDivisionError):
        lab.run(image, "blind", callback=lambda progress: 1 / 0)


def test_crops_of_a_lazy_image_go_where_the_edges_are(lab, seen):
    image = np.random.default_rng(0).normal(100, 3, (160, 160))
    image[96:128, 32:64] += lab.observe((32, 32))[0] - 100
    estimate(da.from_array(image, 50))
    assert seen[0].crops((32, 32))[0].window == np.s_[96:128, 32:64]


def test_a_varying_psf_is_kept_and_gives_way_to_its_mean_where_it_must(lab, monkeypatch):
    image = lab.observe()[0]
    psf = hd.VaryingPSF([lab.gaussian(s, half=6) for s in (1, 1.5)], x=[0, 55])
    assert np.allclose(estimate(image, psf).psf.kernels, psf.kernels, atol=1e-4)
    monkeypatch.setattr(dispatch, "find", lambda *_: Estimate(psf, "stars", "Varies.", "high"))
    result = lab.run(image, "blind", "wiener")
    assert result.psf.max() == pytest.approx(psf.mean().max(), rel=1e-3)
    assert any("mean was used" in warning for warning in result.report["warnings"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda image: hd.deconvolve(image, None, refine=True), "no PSF to refine"),
        (lambda image: hd.deconvolve(image, None, blur_kind="shake"), "guide the search"),
        (lambda image: hd.deconvolve(image, "blind", blur_kind="shaky"), "shake"),
        (lambda image: hd.deconvolve(image, "blind", "weiner"), "wiener"),
        (lambda image: hd.deconvolve(image, "blind", optics={"na": 1}), "Optics"),
        (lambda image: hd.deconvolve(image[:9], "blind"), "too small"),
        (lambda image: hd.deconvolve(image[0], "blind"), "too small"),
        (lambda image: hd.tune(image, "blind"), "psf.estimate"),
        (lambda image: estimate(image, optics=[hd.psf.Optics()] * 2), "lists 2"),
        (lambda image: estimate(image, hd.CrossChannelPSF([[np.ones((3, 3))]])), "cross-channel"),
    ],
)
def test_bad_requests_are_refused_before_the_search(lab, seen, call, words):
    with collect_warnings(quiet=True), pytest.raises(hd.DeconvolutionError, match=words):
        call(lab.observe()[0])
    assert not seen
