"""Words, plots and pages."""

import copy
import json

import dask.array as da
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import napari_hyperdeconv as hd
from napari_hyperdeconv import diagnostics
from napari_hyperdeconv.diagnostics.page import _page
from napari_hyperdeconv.errors import collect_warnings
from napari_hyperdeconv.restore import METHODS


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_description_has_the_noise_the_weight_and_what_was_left_out(stack):
    report = copy.deepcopy(stack[1].report)
    report["channels"][0]["noise"] |= {"gain": 2.0, "dark_level": 100.0, "read_noise": 1.5}
    report["channels"][0]["method"]["data_weight"] = 2500.4
    text = diagnostics.describe({**report, "warnings": ["Mind the PSF."]})
    assert "gain of 2 per photon, a dark level of 100 and a read noise of 1.5" in text
    assert "data weight 2,500" in text
    assert "1 NaN or infinite" in text
    assert text.endswith("Warning: Mind the PSF.")


@pytest.mark.parametrize("name", METHODS)
def test_the_methods_paragraph_cites_the_method(name):
    image = np.random.default_rng(0).normal(100, 3, (16, 16))
    with collect_warnings(quiet=True):
        result = hd.deconvolve(image, np.ones((3, 5)), name, spacing=(0.13, 0.13), background=20)
    text = diagnostics.methods_paragraph(json.loads(json.dumps(result.report)))
    assert f"[1] {METHODS[name].citations[0]}" in text
    for fact in (hd.__version__, "0.13 × 0.13 µm", "3 × 5 pixels", "background of 20"):
        assert fact in text


def test_convergence_has_a_line_a_channel(stack, ax):
    report = stack[1].report
    diagnostics.plot_convergence(ax, report)
    assert len(ax.lines) == 2
    assert ax.lines[1].get_ydata()[-1] == report["history"][-1]["change"]


def test_a_drawn_profile_is_in_micrometres_and_on_one_footing(stack, ax):
    image, result = stack
    lazy = da.from_array(result.restored)
    diagnostics.plot_profile(ax, image, lazy, result.report, (-3, 7, 9), (9, 7, 9), channel=1)
    before, after = ax.lines
    assert_allclose(after.get_xdata(), 0.2 * np.arange(10))
    assert_allclose(after.get_ydata(), result.restored[1, :, 7, 9], rtol=1e-6)
    assert_allclose(before.get_ydata(), image[1, :, 7, 9] - 50)
    with pytest.raises(hd.DeconvolutionError, match="outside"):
        diagnostics.plot_profile(ax, image, lazy, result.report, (0, -9, 0), (0, -9, 9))


def test_the_spectrum_meets_its_noise_floor(stack, ax):
    image, result = stack
    report = copy.deepcopy(result.report)
    report["channels"][0]["noise"] |= {"gain": 0.0, "read_noise": 5.0}
    diagnostics.plot_spectrum(ax, image, result.restored, report, result.residual)
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert curves["noise floor"][0] == pytest.approx(25, rel=0.3)
    assert curves["before"][-1] == pytest.approx(25, rel=0.5)
    assert curves["after"][3] > curves["before"][3] > curves["residual"][3]


def test_before_and_after_shows_sections_to_scale_and_colour_as_colour(stack):
    image, result = stack
    figure = diagnostics.before_after(image, result.restored, axes="CZYX", spacing=(0.2, 0.1, 0.1))
    assert [ax.images[0].get_array().shape for ax in figure.axes] == [(30, 36)] * 2 + [(10, 36)] * 2
    assert figure.axes[2].get_aspect() == 2
    colour = np.random.default_rng(0).uniform(size=(9, 8, 3))
    assert diagnostics.before_after(colour, colour).axes[1].images[0].get_array().shape == (9, 8, 3)


@pytest.mark.parametrize(("name", "start"), [("µ.PDF", b"%PDF"), ("a.b.png", b"\x89PNG")])
def test_the_page_is_saved_and_never_overwrites_unasked(stack, tmp_path, name, start):
    image, result = stack
    arguments = tmp_path / name, image, result.restored, result.residual, result.zeta, result.report
    assert diagnostics.save_page(*arguments).read_bytes().startswith(start)
    with pytest.raises(hd.DeconvolutionError, match="exists"):
        diagnostics.save_page(*arguments)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(("shape", "stop"), [((40,), False), ((2, 2), False), ((9, 9), True)])
def test_a_page_can_be_made_of_next_to_nothing(tmp_path, shape, stop):
    image = np.zeros(shape)
    result = hd.deconvolve(image, None, "wiener", callback=lambda _: stop)
    page = diagnostics.save_page(
        tmp_path / "page.svg", image, result.restored, result.residual, None, result.report
    )
    assert ("was stopped" if stop else "looks like noise") in page.read_text(encoding="utf-8")


def test_the_words_tell_what_the_search_found_and_how_the_psf_varied(stack):
    found = {"description": "It is 3 pixels wide.", "confidence": "medium", "changed": True}
    report = stack[1].report | {
        "psf_estimate": [found] * 2,
        "psf_positions": [{"z": [0, 4, 9]}] * 2,
    }
    text = diagnostics.methods_paragraph(report)
    assert text.count("from the image itself, with medium confidence. It is 3 pixels wide.") == 1
    assert "3 along Z" in text
    assert "PSF: It is 3 pixels wide." in diagnostics.describe(report)
    replayed = report | {"inputs": {"psf_estimate": [found]}}
    assert "an image of an earlier run" in diagnostics.methods_paragraph(replayed)
    report["psf_estimate"] = [found, found | {"changed": False}]
    assert "In channel 1, it was tested against the image" in diagnostics.methods_paragraph(report)


def test_a_colour_page_shows_no_residual_as_grey():
    image = np.random.default_rng(0).normal(100, 3, (24, 24, 3))
    result = hd.deconvolve(image, np.ones((3, 3)), "wiener")
    residual = np.zeros(image.shape)
    residual[0, :2, 0] = -1000, 1000
    figure = _page([image, result.restored, residual, None], result.report, None)
    shown = next(ax for ax in figure.axes if "Residual" in ax.get_title()).images[0].get_array()
    assert_allclose(shown[0, :3], [[0, 0.5, 0.5], [1, 0.5, 0.5], [0.5, 0.5, 0.5]])
