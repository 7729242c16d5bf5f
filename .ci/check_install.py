"""Check an installed copy as a user meets it. Run this in an empty folder, outside the checkout."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManager

import napari_hyperdeconv as hd

PLUGIN = "napari-hyperdeconv"

package = Path(hd.__file__).resolve().parent
assert package.is_relative_to(Path(sys.prefix).resolve()), f"{package} is not an installed copy"
assert (package / "py.typed").exists()

plugins = PluginManager.instance()
plugins.discover()
assert plugins.get_manifest(PLUGIN).contributions.widgets, "napari does not find the widgets"

sample = hd.samples.fluorescence_stack()
tifffile.imwrite("stack.tif", sample.image)
tifffile.imwrite("psf.tif", sample.psf)
program = Path(sys.executable).with_name("hyperdeconv")
voxel = map(str, sample.spacing)
subprocess.run(
    [program, "run", "stack.tif", "--psf", "psf.tif", "--spacing", *voxel, "-o", "out.ome.tif"],
    check=True,
)

restored = ViewerModel().open("out.ome.tif", plugin=PLUGIN)[0]
np.testing.assert_allclose(restored.scale, sample.spacing)
before, after = (np.std(np.asarray(data) - sample.truth) for data in (sample.image, restored.data))
assert after < before, f"the error went from {before} to {after}"
print(f"napari finds the plugin and opens its result; the error fell to {after / before:.0%}.")
