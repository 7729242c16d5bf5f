import threading

import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.plugin.layers import conversion
from napari_hyperdeconv.plugin.layers.image_layers import image_layers
from napari_hyperdeconv.plugin.layers.psf_layers import psf_as_layers, psf_in
from napari_hyperdeconv.plugin.layers.snapshots import LayerSnapshot
from napari_hyperdeconv.plugin.psf import shapes_page
from napari_hyperdeconv.plugin.psf.widget import PSFWidget

LENS = {"numerical_aperture": 1.2, "immersion_index": 1.333}
SPACING = (0.25, 0.1, 0.1)
IN_MICROMETRES = {"scale": SPACING, "units": ("um",) * 3}


@pytest.fixture
def widget(dock):
    return dock(PSFWidget)


@pytest.fixture
def press(widget, settle):
    """Turns to a page, clicks, waits, and returns what the widget then says."""

    def press(page=None, button=widget.main_button):
        if page:
            widget.source.value = next(title for title in widget.source.choices if page in title)
        return settle(widget, button)

    return press


def test_a_files_optics_are_filled_in_for_each_channel(viewer, widget, press):
    optics = tuple(hd.psf.Optics(numerical_aperture=1.2, wavelength=w) for w in (0.52, 0.6))
    image = hd.io.Image(np.ones((2, 5, 9, 9)), "CZYX", SPACING, optics, name="a", files=("a.nd2",))
    for data, options, _ in image_layers(image):
        viewer.add_image(data, **options)
    assert widget.optics.fields["wavelength"].native.placeholderText() == "0.52 0.6"
    assert "Missing: immersion index" in widget.optics.origin.text
    assert press() == "Fill in: Immersion index."
    widget.optics.fields["immersion_index"].value = "1.333"
    assert press().count("FWHM") == 2
    made = viewer.layers["a Channel 2 PSF"]
    expected = hd.psf.for_image(optics, SPACING, image_shape=(5, 9, 9), immersion_index=1.333)
    np.testing.assert_array_equal(made.data, expected.psfs[1])
    assert conversion.spacing_of(made) == pytest.approx(SPACING)
    assert conversion.info_of(made)["role"] == "psf"
    assert widget.optics.fields["immersion_index"].value == "1.333"


def test_typed_optics_show_errors_and_warnings(viewer, widget, press):
    page = widget.optics
    for name, value in {**LENS, "wavelength": 520}.items():
        page.fields[name].value = str(value)
    page.spacing.value = "0.3 0.3"
    assert "nanometres" in press()
    page.fields["wavelength"].value = "0,52"
    assert "with a point" in press()
    assert not viewer.layers
    assert not page.fields["pinhole"].visible
    page.fields["wavelength"].value, page.modality.value = "0.52, 0.6", "confocal"
    assert page.fields["pinhole"].visible
    assert "undersampled" in press()
    assert conversion.axes_of(viewer.layers["Confocal PSF"]) == "CYX"


def test_a_psf_for_an_uncalibrated_stack_leaves_the_view_as_it_is(viewer, widget, press, panel):
    image = viewer.add_image(np.ones((10, 20, 24)), name="cells")
    labels = viewer.add_labels(np.zeros((10, 20, 24), int))
    viewer.layers.selection.active = image
    viewer.dims.set_point(0, 7)
    camera, page = viewer.scene.camera, widget.optics
    centre, zoom = np.array(camera.center[1:]), camera.zoom
    for name, value in {**LENS, "wavelength": 0.52}.items():
        page.fields[name].value = str(value)
    assert "Missing: voxel size" in page.origin.text
    page.spacing.value = "0.25 0.1 0.1"
    assert "Missing" not in page.origin.text
    assert "cells now has this voxel size" in press()

    psf = viewer.layers["cells PSF"]
    assert (psf.visible, viewer.layers.selection.active) == (False, image)
    assert (viewer.dims.nsteps[0], viewer.dims.current_step[0]) == (10, 7)
    assert (*camera.center[1:], camera.zoom) == pytest.approx((*(0.1 * centre), 10 * zoom))
    assert conversion.spacing_of(image) == conversion.spacing_of(labels) == SPACING
    assert viewer.layers.units is not None
    assert (panel.inputs.psf.value, panel.inputs.fit.value) == (psf, True)
    assert panel.choices.job().described().spacing == SPACING
    assert "Read" not in page.origin.text
    psf.visible = True
    assert viewer.dims.nsteps[0] == len(psf.data) >= 19


def test_typed_optics_stay_with_their_image(viewer, widget, two_channel_file):
    first, page = viewer.add_image(np.ones((10, 20, 24))), widget.optics
    page.fields["numerical_aperture"].value, page.spacing.value = "1.45", "0.3 0.13 0.13"
    viewer.open(two_channel_file, plugin="napari-hyperdeconv")
    assert not page.spacing.filled
    assert "numerical aperture 1;" in page.origin.text
    assert "1.45" not in page.origin.text
    page.image.value = first
    assert page.fields["numerical_aperture"].get() == 1.45


def test_a_psf_over_depth_is_one_layer_with_a_plot_of_its_widths(viewer, widget, press):
    viewer.add_image(np.ones((8, 16, 16)), name="cells", scale=(1, 0.1, 0.1), units="um")
    values = {**LENS, "wavelength": 0.52, "sample_index": 1.47, "first_plane_depth": 5}
    for name, value in values.items():
        widget.optics.fields[name].value = str(value)
    widget.optics.size.value = "9 11 11"
    assert "kernels. FWHM from" in press()
    psf, spacing = psf_in(LayerSnapshot.of(viewer.layers["cells PSF"]))
    along_x = widget.plot.figure.axes[0].lines[-1]
    np.testing.assert_array_equal(along_x.get_xdata(), psf.z)
    widths = [hd.psf.measure(kernel, spacing).fwhm[-1] for kernel in psf.kernels]
    np.testing.assert_allclose(along_x.get_ydata(), widths, rtol=1e-4)


def test_stars_over_the_field_give_a_varying_psf_and_its_map(viewer, widget, press):
    rows, columns = np.indices((150, 150))
    places = [(y, x, 1.2 + x / 150) for y in range(15, 150, 30) for x in range(15, 150, 30)]
    stars = sum(np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * s**2)) for y, x, s in places)
    viewer.add_image(np.random.default_rng(0).poisson(20 + 5000 * stars), name="stars")
    widget.beads.varying.value = "field"
    press("beads")
    assert psf_in(LayerSnapshot.of(viewer.layers["stars PSF"]))[0].axes == "yx"
    widths = widget.plot.figure.axes[0].collections[0].get_array()
    assert (widths[:, -1] > 1.3 * widths[:, 0]).all()


def test_every_shape_adds_a_layer(viewer, widget, press):
    for count, kind in enumerate(widget.shapes.kind.choices, 1):
        widget.shapes.kind.value = kind
        press("shape")
        assert len(viewer.layers) == count
    np.testing.assert_array_equal(viewer.layers[0].data, hd.psf.gaussian(fwhm=4))
    np.testing.assert_array_equal(viewer.layers[1].data, hd.psf.gaussian(sigma=2))


def test_candidates_can_be_edited(viewer, widget, press):
    scene = np.zeros((2, 25, 90, 90))
    scene[1, (12, 11, 13, 12), (20, 60, 55, 4), (20, 25, 65, 60)] = 1e5
    scene[1, 10, 25, 45] = 5e3  # too dim to be found
    stack = hd.psf.simulate(scene, hd.psf.gaussian(sigma=(1.5,) * 3), noise=1, axes="TZYX")
    viewer.add_image(
        stack, scale=(1, *SPACING), units=("s", "um", "um", "um"), translate=(0, 0, 5, 7)
    )
    viewer.dims.set_point(0, 1)
    page = widget.beads
    assert "Averaged 3 of 4 candidates (rejected: 1 edge)" in press("beads")
    points = page.points
    (edge,) = np.flatnonzero(points.features["verdict"] == "edge")
    np.testing.assert_allclose(points.data[edge], (5.4, 13), atol=0.02)
    assert len(np.unique(points.border_color, axis=0)) == 2

    points.selected_data = {edge}
    points.add((7.5, 11.5))
    assert "Averaged 4 of 4" in press(button=page.again)
    points.selected_data = {edge}
    page.flip.native.click()
    assert len(np.unique(points.border_color, axis=0)) == 1
    assert "Averaged 5 of 5" in press(button=page.again)
    points.selected_data = {0, 1, 2}
    points.remove_selected()
    assert "Averaged 2 of 2" in press(button=page.again)
    made = viewer.layers[-1]
    widths = hd.psf.measure(made.data, conversion.spacing_of(made)).fwhm
    assert widths == pytest.approx(1.5 * 2.355 * np.array(SPACING), rel=0.04)

    viewer.layers.remove(points)
    assert not page.again.visible


def test_a_pupil_fitted_to_beads_has_no_noise_and_a_deeper_cone(viewer, widget, press):
    truth = hd.psf.widefield((15, 31, 31), SPACING, wavelength=0.52, **LENS)
    stack = np.random.default_rng(0).poisson(50 + 3e5 * np.pad(truth, [(0, 0), (20, 20), (20, 20)]))
    viewer.add_image(stack, name="bead", **IN_MICROMETRES)
    widget.beads.pupil.value = True
    press("beads")
    made = viewer.layers["bead PSF"].data
    assert len(made) >= 2 * len(stack) - 1
    widths = [hd.psf.measure(kernel).fwhm for kernel in (made, truth)]
    assert widths[0] == pytest.approx(widths[1], rel=0.05)
    np.testing.assert_allclose(made, made[:, ::-1, ::-1], atol=0.03 * made.max())


def test_rejected_candidates_are_shown_even_if_none_is_left(viewer, widget, press):
    viewer.add_image((1e5 * hd.psf.gaussian((41, 41), sigma=2)).clip(0, 1500))
    assert "1 saturated" in press("beads")
    widget.beads.points.selected_data = {0}
    widget.beads.flip.native.click()
    assert "saturated, which widens" in press(button=widget.beads.again)


def test_cross_channel_psf_from_layers(viewer, widget, press):
    kernels = [hd.psf.gaussian(sigma=1), hd.psf.gaussian(sigma=2)]
    for kernel in kernels:
        ((data, options, _),) = psf_as_layers(kernel, (0.1, 0.1), "PSF")
        viewer.add_image(data, **options)
    widget.cross_channel.matrix.native.item(1, 0).setText("0.25")
    press("Cross")
    made = viewer.layers["Cross-channel PSF"]
    expected = hd.psf.cross_channel(kernels, [[1, 0], [0.25, 1]])
    np.testing.assert_allclose(made.data, expected.kernels, atol=1e-7)
    assert conversion.info_of(made)["cross_channel"]
    assert conversion.spacing_of(made) == pytest.approx((0.1, 0.1))
    widget.cross_channel.channels.value = 3
    press()
    assert viewer.layers[-1].data.sum(axis=(2, 3))[1] == pytest.approx([0.25, 0.75, 0])


def test_tools_add_mended_copies(viewer, widget, press):
    bead = np.roll(hd.psf.gaussian((21, 31, 31), fwhm=4), 3, axis=2)
    viewer.add_image(100 + 1e5 * bead, name="bead", **IN_MICROMETRES)
    page = widget.tools
    page.wanted.value = "0.25 0.05 0.05"
    for tool in ("Clean", "Centre", "Crop", "Resample", "Measure"):
        page.tool.value = tool
        said = press("mend")
    assert viewer.layers[-1].name == "bead cleaned centred cropped resampled"
    assert conversion.spacing_of(viewer.layers[-1]) == pytest.approx((0.25, 0.05, 0.05))
    assert hd.psf.measure(viewer.layers[-1].data).fwhm == pytest.approx((4, 8, 8), rel=0.02)
    assert "by: Z 0, Y 0, X 0 µm" in said


def test_a_blurred_copy_lies_over_its_truth(viewer, widget, press):
    truth = viewer.add_image(np.random.default_rng(0).random((5, 20, 20)), **IN_MICROMETRES)
    press("shape")
    widget.simulate.fields["noise"].value = "0.1"
    press("Blur")
    expected = hd.psf.simulate(truth.data, hd.psf.gaussian(fwhm=4), noise=0.1)
    np.testing.assert_allclose(viewer.layers[-1].data, expected, atol=1e-6)
    assert conversion.placement_of(viewer.layers[-1]) == conversion.placement_of(truth)


def test_work_runs_off_the_gui_thread_and_can_be_cancelled(viewer, widget, monkeypatch, qtbot):
    threads, go_on = [], threading.Event()

    def slow(*_):
        threads.append(threading.current_thread())
        go_on.wait(240)
        return ""

    monkeypatch.setattr(shapes_page, "widths_in_words", slow)
    widget.source.value = "A simple shape"
    widget.main_button.native.click()
    qtbot.waitUntil(lambda: bool(threads), timeout=120_000)
    assert widget.cancel_button.native.isVisible()
    widget.cancel_button.native.click()
    go_on.set()
    threads[0].join()
    qtbot.wait(100)
    assert widget.message.text == "Cancelled."
    assert not viewer.layers


def test_the_layers_deconvolve_as_their_arrays_do(viewer, widget, press):
    image = viewer.add_image(
        np.random.default_rng(0).poisson(50, (2, 24, 24)), axis_labels=("C", "Y", "X")
    )
    for name, value in {**LENS, "wavelength": "0.52 0.6"}.items():
        widget.optics.fields[name].value = str(value)
    widget.optics.spacing.value, widget.optics.size.value = "0.1 0.1", "15 15"
    press()
    each = viewer.layers[-1]
    widget.cross_channel.matrix.native.item(1, 0).setText("0.25")
    press("Cross")
    mixed = viewer.layers[-1]
    for layer, psf in ((each, list(each.data)), (mixed, hd.CrossChannelPSF(mixed.data))):
        restored = hd.plugin.deconvolve_layer(viewer, image, layer, method="total-variation")[0]
        expected = hd.deconvolve(image.data, psf, "total-variation", axes="CYX").restored
        np.testing.assert_allclose(restored.data, expected, rtol=1e-3)
