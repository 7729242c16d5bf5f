import dataclasses
import threading

import dask
import dask.array as da
import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.plugin.jobs import job_run, layer_job
from napari_hyperdeconv.plugin.qt import controls
from napari_hyperdeconv.restore import METHODS, as_method

QUICK = "hyper-laplacian"


def names(viewer):
    return [layer.name for layer in viewer.layers]


@pytest.fixture
def held_run(monkeypatch, panel, qtbot):
    """Starts a run and holds it after its first iteration, until the returned event is set."""
    go_on, reached = threading.Event(), threading.Event()

    def deconvolve(*arguments, callback, **options):
        def watch(progress):
            stop = callback(progress)
            if progress.stage == "solving" and not reached.is_set():
                reached.set()
                go_on.wait(240)
            return stop

        return hd.deconvolve(*arguments, callback=watch, **options)

    def start():
        monkeypatch.setattr(job_run, "deconvolve", deconvolve)
        panel.run_button.native.click()
        qtbot.waitUntil(lambda: "cells running" in panel.viewer.layers, timeout=120_000)
        return go_on

    yield start
    go_on.set()


def test_it_picks_the_image_and_the_psf_in_any_order(viewer, panel, settle, blurred):
    made = blurred((10, 40, 44), ndim=3)
    deep = np.pad(made.psf, [(8, 8), (20, 20), (20, 20)])
    assert deep.size > made.image.size
    for order in (1, -1):
        viewer.layers.clear()
        for name, data in [("first", made.image), ("second", deep)][::order]:
            viewer.add_image(data, name=name)
        settle(panel)
        assert (panel.inputs.image.value.name, panel.inputs.psf.value.name) == ("first", "second")
        assert panel.inputs.reading.text.startswith("Taken as ZYX: 10 × 40 × 44")


def test_a_choice_made_by_hand_stays(viewer, scene, panel, blurred):
    other = viewer.add_image(blurred(seed=1).image, name="other")
    assert panel.inputs.image.value is other
    panel.inputs.image.value = scene.layer
    viewer.add_image(blurred(seed=2).image)
    assert panel.inputs.image.value is scene.layer


def test_a_psf_that_is_opened_later_is_taken(viewer, panel, settle, blurred, two_channel_file):
    viewer.open(two_channel_file, plugin="napari")
    settle(panel)
    assert panel.inputs.psf.value == "auto"
    panel.inputs.psf.value = "none"
    psf = viewer.add_image(blurred().psf, name="measured_psf")
    assert panel.inputs.psf.value is psf


def test_run_is_deconvolve_with_the_options_on_screen(viewer, scene, panel, settle):
    bad = np.zeros(scene.image.shape, np.uint8)
    bad[10:14, 20:26] = 3
    panel.details.mask.value = viewer.add_labels(bad)
    panel.details.mask_excludes.value = True
    panel.details.method.options["alpha"].value = "1/2"
    panel.details.levels["background"].value = "0.002"
    panel.details.boundary.value = "reflect"
    panel.strength.slider.value = panel.strength.slider.max
    assert settle(panel, panel.run_button).startswith("Done")
    options = {"strength": 10, "background": 0.002, "boundary": "reflect", "mask": bad == 0}
    expected = hd.deconvolve(scene.image, scene.psf, hd.HyperLaplacian(alpha=0.5), **options)
    np.testing.assert_array_equal(viewer.layers["cells restored"].data, expected.restored)
    assert set(names(viewer)[2:]) == {"bad", "cells restored", "cells residual"}
    assert not scene.psf_layer.visible


@pytest.mark.parametrize("name", list(METHODS))
def test_each_method_shows_its_own_options_only(panel, name):
    form, fields = panel.details.method, dataclasses.fields(METHODS[name])
    panel.details.method_fold.set_open()
    earlier = form.options
    form.method.value = name
    shown = {key for key, widget in form.options.items() if widget.native.isVisible()}
    assert shown == {field.name for field in fields if not field.metadata.get("advanced")}
    assert name == QUICK or not any(widget.native.isVisible() for widget in earlier.values())
    form.advanced.value = True
    assert all(w.native.isVisible() and len(w.tooltip) > 15 for w in form.options.values())
    assert as_method(form.get()) == METHODS[name]()


def test_bad_input_is_a_plain_message_and_can_be_mended(viewer, panel, settle, blurred):
    assert "Open an image" in settle(panel, panel.run_button)
    made = blurred()
    viewer.add_image(made.image, name="cells")
    psf = viewer.add_image(0 * made.psf, name="psf")
    assert "all zero" in settle(panel, panel.run_button)
    assert panel.message.tone == "error"
    psf.data = made.psf
    panel.details.method.options["alpha"].value = "7"
    assert "at most 2" in settle(panel, panel.run_button)
    panel.details.method.options["alpha"].value = ""
    assert settle(panel, panel.run_button).startswith("Done")


def test_a_fault_of_the_program_leaves_it_usable(viewer, scene, panel, settle, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("no good")

    with monkeypatch.context() as patch:
        patch.setattr(job_run, "deconvolve", broken)
        assert "RuntimeError: no good" in settle(panel, panel.run_button)
    assert settle(panel, panel.run_button).startswith("Done")


def test_ambiguous_axes_are_asked_for(viewer, panel, settle, blurred):
    made = blurred((2, 12, 24, 28), 1.0, ndim=3)
    image = np.moveaxis(made.image, 0, 1)
    viewer.add_image(image, name="cells")
    viewer.add_image(made.psf, name="psf")
    settle(panel)
    assert "ambiguous" in panel.inputs.reading.text
    assert panel.details.geometry_fold.is_open
    panel.details.axes.value = "zcyx"
    settle(panel, panel.run_button)
    assert panel.inputs.reading.text.startswith("Given as ZCYX: 2 channels, 12 × 24 × 28")
    expected = hd.deconvolve(image, made.psf, QUICK, axes="ZCYX").restored
    np.testing.assert_array_equal(viewer.layers["cells restored"].data, expected)


def test_the_psf_comes_from_metadata_and_what_they_lack(viewer, panel, settle, two_channel_file):
    viewer.open(two_channel_file, plugin="napari-hyperdeconv")
    settle(panel)
    assert panel.inputs.psf.value == "auto"
    assert "numerical aperture 1" in panel.inputs.origin.text
    assert "Missing: immersion index" in panel.inputs.origin.text
    assert panel.optics.boxes["immersion_index"].native.isVisible()
    assert "immersion index" in settle(panel, panel.run_button)
    assert "--" not in panel.message.text
    panel.optics.boxes["immersion_index"].value = "1.33"
    panel.optics.boxes["first_plane_depth"].value = "10"
    assert not panel.inputs.fit.value
    panel.optics.boxes["first_plane_depth"].value = ""
    assert panel.inputs.fit.value
    panel.inputs.fit.value = False
    assert settle(panel, panel.run_button).startswith("Done")

    image = hd.io.read(two_channel_file)
    with hd.errors.collect_warnings(quiet=True):
        given = {"image_shape": (6, 24, 28), "immersion_index": 1.33}
        psfs = hd.psf.for_image(image.optics, image.spacing, **given).psfs
        expected = hd.deconvolve(image, psfs, QUICK).restored
    np.testing.assert_allclose(viewer.layers["two RFP restored"].data, expected[:, 1], rtol=1e-4)


def test_psf_layers_pair_up_with_channels_by_name(viewer, panel, blurred):
    made = blurred((2, 48, 56))
    viewer.add_image(made.image, channel_axis=0, name=["cell DAPI", "cell GFP"])
    green, blue = (viewer.add_image(made.psf, name=name) for name in ("psf_gfp", "psf_dapi"))
    assert panel.inputs.psf_layers == [blue, green]
    panel.inputs.together.value = False
    assert [layer.name for layer in panel.inputs.images] == ["cell DAPI"]
    assert panel.inputs.psf_layers == [blue]


def test_a_run_shows_progress_its_estimate_and_the_compiler(
    viewer, scene, panel, held_run, qtbot, monkeypatch
):
    notices = ["Compiling: 40%"]
    monkeypatch.setattr(controls, "compile_notice", lambda: notices[-1])
    held_run()
    estimate = viewer.layers["cells running"].data
    assert np.abs(estimate - scene.truth).mean() < np.abs(scene.image - scene.truth).mean()
    qtbot.waitUntil(lambda: "Compiling: 40%" in panel.gauge.words.text, timeout=120_000)
    notices.append("")
    qtbot.waitUntil(lambda: "Compiling" not in panel.gauge.words.text, timeout=120_000)
    assert 0 < panel.gauge.bar.native.value() < 100
    assert not panel.run_button.enabled


def test_cancel_does_not_wait_for_the_solver(viewer, scene, panel, held_run, settle):
    go_on = held_run()
    panel.cancel_button.native.click()
    assert panel.run_button.enabled
    assert names(viewer) == ["cells", "psf"]
    go_on.set()
    settle(panel, panel.run_button)
    assert names(viewer) == ["cells", "psf", "cells restored", "cells residual"]


def test_stop_keeps_the_estimate(viewer, scene, panel, held_run, settle):
    go_on = held_run()
    panel.stop_button.native.click()
    go_on.set()
    assert settle(panel).startswith("Stopped")
    assert viewer.layers["cells restored"].metadata["hyperdeconv"]["report"]["stopped"]
    assert "cells running" not in viewer.layers


def test_the_result_arrives_though_its_input_was_deleted(viewer, scene, panel, held_run, settle):
    go_on = held_run()
    viewer.layers.clear()
    go_on.set()
    settle(panel)
    assert names(viewer) == ["cells restored", "cells residual"]


def test_closing_the_dock_ends_the_run(viewer, scene, panel, held_run):
    held_run()
    panel.native.setParent(None)
    assert names(viewer) == ["cells", "psf"]
    assert not panel.busy


def test_lazy_pixels_are_not_read_on_the_gui_thread(viewer, panel, settle, blurred):
    made, readers = blurred((3, 48, 56)), []

    def read(block):
        readers.append(threading.current_thread())
        return block

    lazy = da.from_array(made.image, (1, -1, -1)).map_blocks(read, meta=made.image)
    viewer.add_image(lazy, name="cells", contrast_limits=(0, 1000), cache=False)
    readers.clear()
    with dask.config.set(scheduler="synchronous"):
        panel.inputs.psf.value = "none"
        settle(panel, panel.preview_button)
        assert settle(panel, panel.run_button).startswith("Done")
    assert readers
    assert threading.main_thread() not in readers


def test_run_takes_over_the_previews_tuning_until_a_pixel_changes(
    viewer, scene, panel, settle, monkeypatch
):
    tuned = []

    def deconvolve(*arguments, **options):
        tuned.append(options.get("noise") is not None)
        return hd.deconvolve(*arguments, **options)

    def tune(*arguments, **options):
        hd.errors.warn("Fell back to more caution.")
        return hd.tune(*arguments, **options)

    monkeypatch.setattr(job_run, "deconvolve", deconvolve)
    monkeypatch.setattr(layer_job, "tune", tune)
    settle(panel, panel.preview_button)
    panel.strength.box.value = 2
    assert settle(panel, panel.run_button).count("Fell back") == 1
    expected = hd.deconvolve(scene.image, scene.psf, QUICK, strength=2).restored
    np.testing.assert_array_equal(viewer.layers["cells restored"].data, expected)

    scene.layer.data[:10] *= 3  # napari sends no event for this
    assert "Fell back" not in settle(panel, panel.run_button)
    expected = hd.deconvolve(scene.layer.data, scene.psf, QUICK, strength=2).restored
    np.testing.assert_array_equal(viewer.layers["cells (2) restored"].data, expected)
    settle(panel, panel.run_button)
    assert tuned == [True, False, True]


def test_the_previews_layers_become_the_results(viewer, panel, settle, blurred):
    made, removed = blurred((2, 48, 56)), []
    inputs = viewer.add_image(made.image, channel_axis=0, name=["a", "b"], translate=(3, 4))
    viewer.add_image(made.psf, name="psf")
    viewer.scene.camera.zoom *= 4
    settle(panel, panel.preview_button)
    viewer.layers.events.removed.connect(removed.append)
    settle(panel, panel.run_button)
    assert not removed, "removing a layer stalls napari's window"
    expected = hd.deconvolve(made.image, made.psf, QUICK, axes="CYX").restored
    for layer, source, values in zip(viewer.layers[3:], inputs, expected, strict=True):
        assert (layer.name, layer.blending) == (f"{source.name} restored", source.blending)
        np.testing.assert_array_equal(layer.translate, source.translate)
        np.testing.assert_array_equal(layer.data, values)


def test_channels_get_a_layer_each_and_are_all_selected(viewer, panel, settle, blurred):
    made = blurred((2, 48, 56))
    made.image[1] = np.nan
    viewer.add_image(made.image, channel_axis=0, name=["a", "b"], contrast_limits=[(0, 1)] * 2)
    viewer.add_image(made.psf, name="psf")
    assert "Channel “b” has no usable pixel" in settle(panel, panel.run_button)
    assert names(viewer)[3:] == ["a restored", "b restored"]
    assert set(viewer.layers.selection) == set(viewer.layers[3:])
    settle(panel, panel.checks_button)
    assert names(viewer)[5:] == ["a residual", "b residual"]
    assert set(viewer.layers.selection) == set(viewer.layers[3:5])
    assert not panel.checks_button.native.isVisible()


def test_save_joins_the_channels_with_all_that_checks_them(
    viewer, panel, settle, blurred, two_channel_file, tmp_path
):
    viewer.open(two_channel_file, plugin="napari-hyperdeconv")
    viewer.add_image(blurred(sigma=1, ndim=2).psf, name="psf")
    settle(panel, panel.run_button)
    panel.save(tmp_path / "r.ome.tif")
    assert settle(panel).startswith("Saved")
    saved, source = hd.io.read_result(tmp_path / "r.ome.tif"), hd.io.read(two_channel_file)
    image = saved.restored
    assert (image.channel_names, image.spacing) == (source.channel_names, source.spacing)
    assert (image.optics, saved.report["source"]["name"]) == (source.optics, "two.ome.tif")
    red = np.take(image.data, 1, image.axes.index("C"))
    np.testing.assert_array_equal(red, viewer.layers["two RFP restored"].data)
    assert (saved.residual.shape, saved.psf is None) == (image.shape, False)
    for path, words in (
        (two_channel_file, "never overwritten"),
        (tmp_path / "r.png", "one picture"),
    ):
        panel.save(path)
        assert words in settle(panel)


def test_a_photograph_is_saved_as_a_picture_and_clipping_is_told(
    viewer, panel, settle, blurred, tmp_path
):
    made = blurred((3, 48, 56))
    viewer.add_image((np.moveaxis(made.image, 0, -1) / 3.9).clip(0, 255).astype("u1"), rgb=True)
    viewer.add_image(made.psf, name="psf")
    settle(panel, panel.run_button)
    panel.save(tmp_path / "r.png")
    assert "were clipped" in settle(panel)
    expected = np.rint(viewer.layers.selection.active.data).clip(0, 255)
    np.testing.assert_array_equal(hd.io.read(tmp_path / "r.png").data, expected)


def test_one_click_flips_between_before_and_after(viewer, scene, panel, settle):
    settle(panel, panel.run_button)
    settle(panel, panel.run_button)

    def showing():
        return [layer.name for layer in viewer.layers if layer.visible]

    assert showing() == ["cells", "cells (2) restored"]
    settle(panel, panel.flip_button)
    assert (showing(), panel.flip_button.text) == (["cells"], "Show after")
    settle(panel, panel.flip_button)
    assert (showing(), panel.flip_button.text) == (["cells", "cells (2) restored"], "Show before")


def test_a_saved_recipe_replays_in_python_and_in_the_widget(viewer, scene, panel, settle, tmp_path):
    panel.strength.box.value = 1.7
    panel.details.method.options["alpha"].value = "0.8"
    settle(panel, panel.run_button)
    first = viewer.layers["cells restored"].data
    panel.recipes.save(tmp_path / "mine.yaml")
    assert settle(panel).startswith("Saved")
    recipe = hd.pipeline.Recipe.load(tmp_path / "mine.yaml")
    replayed = hd.deconvolve(scene.image, np.load(recipe.psf), **recipe.options())
    np.testing.assert_array_equal(replayed.restored, first)

    viewer.layers.remove("psf")
    settle(panel, panel.recipes.reset_button)
    assert panel.details.method.method.value == "auto"
    panel.recipes.load(tmp_path / "mine.yaml")
    assert settle(panel, panel.run_button).startswith("Done")
    np.testing.assert_array_equal(viewer.layers["cells (2) restored"].data, first)


def test_a_recipe_keeps_each_channels_values_in_full(viewer, panel, settle, blurred, tmp_path):
    made = blurred((2, 48, 56))
    stack = made.image * [[[1]], [[7]]]
    methods = [hd.HyperLaplacian(data_weight=w) for w in (1234.56789, 9876.54321)]
    result = hd.deconvolve(stack, made.psf, methods, strength=1.23456)
    hd.pipeline.Recipe.from_report(result.report).save(tmp_path / "run.yaml", psf=made.psf)
    viewer.add_image(stack, channel_axis=0, name=["a", "b"])
    panel.recipes.load(tmp_path / "run.yaml")
    settle(panel, panel.run_button)
    np.testing.assert_array_equal(viewer.layers["b restored"].data, result.restored[1])
    panel.details.method.options["alpha"].value = "1"
    kept = [(method["alpha"], method["data_weight"]) for method in panel.choices.recipe().method]
    assert kept == [(1, 1234.56789), (1, 9876.54321)]


def test_a_misspelt_recipe_is_named(panel, settle, tmp_path, monkeypatch):
    (tmp_path / "bad.yaml").write_text("strenght: 2\n")
    chosen = str(tmp_path / "bad.yaml"), ""
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getOpenFileName", lambda *_: chosen)
    assert "Did you mean 'strength'" in settle(panel, panel.recipes.load_button)
