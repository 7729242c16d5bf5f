"""What describes an image stays with it, and a PSF is searched for once."""

import threading

import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.estimation import dispatch
from napari_hyperdeconv.estimation.estimate import Estimate
from napari_hyperdeconv.plugin import deconvolve_layer
from napari_hyperdeconv.plugin.layers.conversion import spacing_of
from napari_hyperdeconv.plugin.layers.psf_layers import psf_as_layers

QUICK = "hyper-laplacian"
PLUGIN = "napari-hyperdeconv"


@pytest.fixture
def searches(monkeypatch, blurred):
    """Stands in for the estimators, which have their own tests; lists the kinds asked for."""
    asked = []

    def find(recording, kind, progress):
        asked.append(kind)
        progress(0.5)
        psf = blurred().psf.astype("f4")
        return Estimate(psf=psf, kind="defocus", description="A soft blur.", confidence="high")

    monkeypatch.setattr(dispatch, "find", find)
    monkeypatch.setattr(dispatch, "refine", lambda recording, _, *rest: find(recording, *rest))
    return asked


def test_what_was_typed_for_one_image_does_not_reach_the_next(
    viewer, panel, settle, blurred, two_channel_file
):
    first = viewer.add_image(blurred((6, 24, 28), ndim=3).image)
    panel.inputs.psf.value = "auto"
    panel.details.spacing.value = "0.3 0.13 0.13"
    panel.details.levels["background"].value = "100"
    panel.optics.boxes["numerical_aperture"].value = "1.45"
    settle(panel)
    assert "0.3 × 0.13 × 0.13 µm, as given" in panel.inputs.reading.text
    assert panel.inputs.origin.text.startswith("Given: numerical aperture 1.45; voxel size 0.3")
    typed = panel.choices.recipe()

    viewer.open(two_channel_file, plugin=PLUGIN)
    settle(panel)
    recipe = panel.choices.recipe()
    assert (recipe.spacing, recipe.optics, recipe.background) == (None, None, None)
    assert "voxels of 0.5 × 0.12 × 0.12 µm." in panel.inputs.reading.text
    panel.inputs.image.value = first
    panel.inputs.psf.value = "auto"
    assert panel.choices.recipe() == typed


def test_a_calibrated_psf_and_an_image_in_pixels_share_their_units(viewer, panel, settle, blurred):
    made = blurred((10, 24, 28), 1.0, ndim=3)
    image = viewer.add_image(made.image, name="cells")
    viewer.dims.set_point(0, 6)
    ((data, options, _),) = psf_as_layers(made.psf, (0.3, 0.1, 0.1), "PSF")
    psf = viewer.add_image(data, **options)
    settle(panel)
    assert viewer.layers.units is not None
    assert (viewer.dims.nsteps[0], viewer.dims.current_step[0]) == (10, 6)
    assert (spacing_of(image), spacing_of(psf)) == (None, (0.3, 0.1, 0.1))

    panel.details.spacing.value = "0.3 0.1 0.1"
    assert settle(panel, panel.run_button).startswith("Done")
    for layer in (image, psf, viewer.layers["cells restored"]):
        assert layer.scale == pytest.approx((0.3, 0.1, 0.1))
    assert viewer.layers.units is not None
    assert (viewer.dims.nsteps[0], viewer.dims.current_step[0]) == (10, 6)


def test_beside_another_image_in_pixels_a_typed_size_is_kept_but_not_shown(
    viewer, scene, panel, settle, blurred
):
    image = viewer.add_image(blurred(seed=1).image, name="second")
    panel.details.spacing.value = "0.2"
    settle(panel, panel.run_button)
    assert viewer.layers.units is not None
    assert spacing_of(image) == spacing_of(viewer.layers["second restored"]) == (0.2, 0.2)
    assert (list(image.scale), spacing_of(scene.layer)) == ([1, 1], None)


def test_warnings_from_before_the_run_are_not_repeated_for_each_channel(
    viewer, panel, settle, two_channel_file
):
    viewer.open(two_channel_file, plugin=PLUGIN)
    panel.optics.boxes["immersion_index"].value = "1.333"
    panel.details.spacing.value, panel.inputs.fit.value = "0.5 0.3 0.3", False
    settle(panel, panel.run_button)
    warnings = viewer.layers["two GFP restored"].metadata["hyperdeconv"]["report"]["warnings"]
    assert 1 <= sum("undersampled" in warning for warning in warnings) <= 2
    assert not any(warning.count("Channel") > 1 for warning in warnings)


def test_without_a_psf_it_is_found_once_and_kept_everywhere(
    viewer, panel, settle, blurred, searches, tmp_path
):
    made = blurred()
    viewer.add_image(made.image, name="cells")
    assert panel.inputs.psf.current_choice == "Find it from the image"
    assert not panel.inputs.fit.native.isVisible()
    panel.inputs.kind.value = "defocus"
    settle(panel, panel.preview_button)
    assert panel.inputs.found.text == "A soft blur. Confidence: high."
    panel.details.boundary.value = "reflect"
    settle(panel, panel.run_button)
    settle(panel, panel.run_button)
    assert [layer.name for layer in viewer.layers if "PSF" in layer.name] == ["cells PSF"]
    np.testing.assert_allclose(viewer.layers["cells PSF"].data, made.psf, rtol=1e-5)
    restored = viewer.layers["cells (2) restored"]
    assert (panel.inputs.psf.value, viewer.layers.selection.active) == ("blind", restored)

    viewer.layers.save(str(tmp_path / "r.ome.tif"), selected=True, plugin=PLUGIN)
    saved = hd.io.read_result(tmp_path / "r.ome.tif")
    np.testing.assert_allclose(saved.psf, made.psf, rtol=1e-5)
    panel.recipes.save(tmp_path / "r.yaml")
    settle(panel)
    for file in ("r.ome.tif", "r.yaml"):
        again = deconvolve_layer(viewer, viewer.layers["cells"], None, recipe=tmp_path / file)[0]
        np.testing.assert_allclose(again.data, restored.data, rtol=1e-4)
        assert again.metadata["hyperdeconv"]["report"]["psf_estimate"][0]["kind"] == "defocus"
    assert searches == ["defocus"]


def test_each_channels_fitted_psf_is_a_layer_and_is_saved(viewer, blurred, searches, tmp_path):
    made, fractions = blurred((2, 48, 56)), []
    layers = viewer.add_image(made.image, channel_axis=0, name=["a", "b"])
    added = deconvolve_layer(
        viewer,
        layers,
        blurred(sigma=2).psf,
        refine=True,
        method=QUICK,
        callback=lambda progress: fractions.append(progress.fraction),
    )
    assert [layer.name for layer in added[-2:]] == ["a PSF", "b PSF"]
    assert (fractions, fractions[-1]) == (sorted(fractions), 1)
    expected = hd.deconvolve(made.image, made.psf, QUICK, axes="CYX").restored
    np.testing.assert_allclose(added[1].data, expected[1], rtol=1e-3)
    viewer.layers.save(str(tmp_path / "r.ome.tif"), selected=True, plugin=PLUGIN)
    assert [image.role for image in hd.io.read_all(tmp_path / "r.ome.tif")] == [
        *["restored"] * 2,
        *["psf"] * 2,
    ]
    assert len(hd.io.read_result(tmp_path / "r.ome.tif").psf) == 2


def test_the_search_shows_its_progress_and_can_be_cancelled(
    viewer, panel, blurred, qtbot, monkeypatch
):
    ended = threading.Event()

    def endless(recording, kind, progress):
        try:
            while not ended.wait(0.01):
                progress(0.5)
        finally:
            ended.set()

    monkeypatch.setattr(dispatch, "find", endless)
    viewer.add_image(blurred().image)
    panel.run_button.native.click()
    qtbot.waitUntil(lambda: "Finding the PSF" in panel.gauge.words.text, timeout=120_000)
    assert not panel.stop_button.enabled
    panel.cancel_button.native.click()
    assert ended.wait(120)
    assert (panel.message.text, len(viewer.layers)) == ("Cancelled.", 1)
