import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

import napari_hyperdeconv as hd
from napari_hyperdeconv.plugin import deconvolve_layer
from napari_hyperdeconv.plugin.inspect.widget import InspectWidget

QUICK = "hyper-laplacian"
PLUGIN = "napari-hyperdeconv"


@pytest.fixture
def inspector(dock):
    return dock(InspectWidget)


def curves(inspector, name):
    return {line.get_label(): line for line in inspector.plots[name].figure.axes[0].lines}


def test_the_verdict_is_graded_and_its_button_sets_up_the_step_that_helps(
    viewer, panel, inspector, settle, blurred
):
    made = blurred((96, 96))
    layer = viewer.add_image(made.image)
    deconvolve_layer(viewer, layer, made.psf, method=QUICK)
    settle(inspector)
    assert inspector.verdict.tone == "good"
    assert not inspector.step_button.native.isVisible()
    assert "Noise: " in inspector.words.text

    wide = viewer.add_image(blurred(sigma=3).psf, name="too wide")
    deconvolve_layer(viewer, layer, wide, method=QUICK)
    viewer.add_image(blurred(seed=1).image, name="another")
    panel.inputs.psf.value = "none"
    settle(inspector)
    assert inspector.verdict.tone == "error"
    assert inspector.step_button.text == panel.inputs.fit.text
    settle(inspector, inspector.step_button)
    assert (panel.inputs.images, panel.inputs.psf_layers) == ([layer], [wide])
    assert panel.choices.recipe().refine


def test_plots_and_likeness_come_from_the_layers(viewer, scene, inspector, settle):
    restored = deconvolve_layer(viewer, scene.layer, scene.psf_layer, method=QUICK)[0]
    inspector.reference.value = viewer.add_image(scene.truth)
    settle(inspector, inspector.line_button)
    viewer.layers["profile line"].add_lines([[[7, 3], [7, 30]]])
    settle(inspector)
    profile = curves(inspector, "Profile")
    np.testing.assert_allclose(profile["before"].get_ydata(), scene.image[7, 3:31], rtol=1e-5)
    np.testing.assert_allclose(profile["after"].get_ydata(), restored.data[7, 3:31], rtol=1e-5)
    assert "noise floor" in curves(inspector, "Spectrum")
    assert curves(inspector, "Solver")
    assert curves(inspector, "Resolution")
    report = restored.metadata["hyperdeconv"]["report"]
    assert (
        str(hd.diagnostics.resolution(scene.image, restored.data, report)) in inspector.figures.text
    )
    assert not inspector.plots["Profile"].pixmap().isNull()
    psnr = 10 * np.log10(900**2 / np.mean((restored.data - scene.truth) ** 2))
    assert f"After: PSNR {psnr:.2f} dB" in inspector.figures.text


@pytest.mark.parametrize("channels", [1, 2])
def test_copied_code_and_saved_recipe_repeat_the_run(
    viewer, inspector, settle, blurred, tmp_path, channels
):
    made = blurred((channels, 48, 56))
    layers = viewer.add_image(made.image, channel_axis=0, name=["it's a", "b"][:channels])
    psf = viewer.add_image(made.psf, name="psf")
    mask = viewer.add_labels((made.truth[0] > 0) & (np.arange(56) != 9))
    restored = deconvolve_layer(viewer, layers, psf, mask=mask, method=QUICK, strength=2)
    settle(inspector)
    assert "The residual" in inspector.verdict.text
    inspector.save_recipe(tmp_path / "run.yaml")
    settle(inspector, inspector.methods_button)
    assert "Krishnan" in QApplication.clipboard().text()

    inspector.python_button.native.click()
    space = {"viewer": viewer}
    exec(QApplication.clipboard().text(), space)
    again = space["result"].restored if channels == 1 else space["layers"][0].data
    np.testing.assert_array_equal(again, restored[0].data)
    replayed = deconvolve_layer(viewer, layers, None, recipe=tmp_path / "run.yaml")
    np.testing.assert_array_equal(replayed[channels - 1].data, restored[channels - 1].data)


def test_a_reopened_result_is_judged_once_its_input_is_open(
    viewer, inspector, settle, blurred, tmp_path
):
    made = blurred((2, 48, 56))
    hd.io.write(tmp_path / "a.ome.tif", made.image, axes="CYX")
    output, recipe = hd.pipeline.Output(keep=("residual",)), hd.pipeline.Recipe(method=QUICK)
    (outcome,) = hd.pipeline.run_batch(tmp_path, made.psf, tmp_path / "out", recipe, output=output)
    viewer.open(outcome.target, plugin=PLUGIN)
    settle(inspector)
    assert "choose it as Before" in inspector.verdict.text
    assert curves(inspector, "Solver")
    viewer.open(tmp_path / "a.ome.tif", plugin=PLUGIN)
    inspector.channel.value = 1
    settle(inspector)
    assert "times the noise" in inspector.verdict.text
    inspector.save_page(tmp_path / "page.svg")
    assert settle(inspector).startswith("Saved")
    assert "<svg" in (tmp_path / "page.svg").read_text("utf-8")
    viewer.layers.clear()
    settle(inspector)
    assert "Run Deconvolve" in inspector.words.text


@pytest.mark.parametrize("psf", ["stored", "named", "layer"])
def test_a_saved_result_without_a_residual_is_judged_by_its_psf(
    viewer, inspector, settle, blurred, tmp_path, psf
):
    made = blurred((96, 96))
    hd.io.write(tmp_path / "a.ome.tif", made.image, axes="YX")
    np.save(tmp_path / "psf.npy", made.psf)
    recipe = hd.pipeline.Recipe(method=QUICK, psf=tmp_path / "psf.npy" if psf == "named" else None)
    output = hd.pipeline.Output(keep=("psf",) * (psf == "stored"))
    given = None if psf == "named" else made.psf
    (outcome,) = hd.pipeline.run_batch(
        tmp_path / "a.ome.tif", given, tmp_path / "out", recipe, output=output
    )
    viewer.open([tmp_path / "a.ome.tif", outcome.target], plugin=PLUGIN)
    settle(inspector)
    if psf == "layer":
        assert "choose it as PSF" in inspector.verdict.text
        viewer.add_image(made.psf, name="psf")
        settle(inspector)
    assert inspector.verdict.tone == "good"
