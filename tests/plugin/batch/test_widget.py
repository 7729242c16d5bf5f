import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.plugin import deconvolve_layer
from napari_hyperdeconv.plugin.batch.widget import BatchWidget

QUICK = "hyper-laplacian"


@pytest.fixture
def batch(dock, blurred, tmp_path):
    """The Batch widget, pointed at two good files and a broken one."""
    for seed in (1, 2):
        hd.io.write(tmp_path / f"{seed}.ome.tif", blurred(seed=seed).image, axes="YX")
    (tmp_path / "3.tif").write_bytes(b"no image")
    widget = dock(BatchWidget)
    widget.inputs.value = tmp_path
    return widget


def test_a_batch_applies_the_widgets_recipe(viewer, scene, panel, batch, settle, blurred, tmp_path):
    panel.strength.box.value = 2
    assert settle(batch, batch.run_button).startswith("2 done, 1 failed")
    assert [batch.table.item(line, 1).text()[:4] for line in range(3)] == ["done", "done", "fail"]
    expected = hd.deconvolve(blurred(seed=2).image, scene.psf, QUICK, strength=2).restored
    np.testing.assert_array_equal(hd.io.read(tmp_path / "restored/2.ome.tif").data, expected)
    assert settle(batch, batch.run_button).startswith("2 skipped, 1 failed")
    batch.table.cellDoubleClicked.emit(1, 0)
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)


def test_a_batch_can_take_a_results_weights_or_a_file(viewer, scene, batch, settle, tmp_path):
    assert "not open" in settle(batch, batch.run_button)
    restored = deconvolve_layer(viewer, scene.layer, scene.psf_layer, method=QUICK)[0]
    batch.source.value = restored
    settle(batch, batch.run_button)
    methods = restored.metadata["hyperdeconv"]["report"]["settings"]["method"]
    assert hd.io.read(batch.outcomes[0].target).report["settings"]["method"] == methods

    batch.source.value = "file"
    batch.recipe_file.value = hd.pipeline.Recipe(method="wiener").save(
        tmp_path / "w.yaml", psf=scene.psf
    )
    batch.folder.value = tmp_path / "second"
    settle(batch, batch.run_button)
    assert hd.io.read(tmp_path / "second/1.ome.tif").report["method"] == "wiener"


def test_a_cancelled_batch_can_be_run_again(scene, panel, batch):
    batch.run_button.native.click()
    assert not batch.run_button.enabled
    batch.cancel_button.native.click()
    assert batch.run_button.enabled
    assert not batch.busy


def test_a_batch_carries_the_mask_and_names_the_tick_that_replaces(
    viewer, scene, panel, batch, settle, blurred, tmp_path
):
    bad = np.zeros(scene.image.shape, np.uint8)
    bad[10:14, 20:26] = 1
    panel.details.mask.value = viewer.add_labels(bad)
    panel.details.mask_excludes.value = True
    settle(batch, batch.run_button)
    expected = hd.deconvolve(blurred(seed=2).image, scene.psf, QUICK, mask=bad == 0).restored
    np.testing.assert_array_equal(hd.io.read(tmp_path / "restored/2.ome.tif").data, expected)

    panel.strength.box.value = 3
    assert f"tick “{batch.overwrite.text}”" in settle(batch, batch.run_button)
    batch.overwrite.value = True
    assert settle(batch, batch.run_button).startswith("2 done")
