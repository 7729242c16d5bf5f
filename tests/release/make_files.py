"""Record what a release offers and what it saves, for later releases to be held to.

    PYTHONPATH=CHECKOUT/src python tests/release/make_files.py CHECKOUT

CHECKOUT holds the release; that of 0.1.0 is commit fb91ed0. The files go into a new folder beside
this script, named after the version, and are never edited afterwards. Their pictures are crops of
the package's samples; the photograph is by Stefan van der Walt (CC0).
"""

import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import surface
import yaml

import napari_hyperdeconv as hd
from napari_hyperdeconv.cli import main
from napari_hyperdeconv.pipeline import Output, Recipe, run_batch

EXTRAS = ("zeta", "residual", "psf")

# Runs from Python: the result's name, the input, the PSF and the options.
CALLS = [
    ("stars-auto.ome.tif", "stars", "stars", {}),
    ("stack-auto.ome.zarr", "stack", "stack", {}),
    ("photograph-auto.ij.tif", "photograph", "photograph", {}),
    ("stars-smoother.fits", "stars", "stars", {"strength": 2, "background": 50, "mask": "mask"}),
    ("stars-denoised.ij.tif", "stars", None, {}),
    ("spoilt-auto.ome.tif", "spoilt", "stars", {}),
    ("stars-hybrid-tv.ome.tif", "stars", "stars", {"method": "hybrid-tv"}),
    ("stars-hyper-laplacian.fits", "stars", "stars", {"method": "hyper-laplacian"}),
    ("stars-adaptive-tv.ij.tif", "stars", "stars", {"method": "adaptive-tv"}),
    ("stars-sparse-sources.ij.tif", "stars", "stars", {"method": "sparse-sources"}),
    ("stars-wiener.ij.tif", "stars", "stars", {"method": "wiener", "boundary": "reflect"}),
    ("stack-richardson-lucy.ij.tif", "stack", "stack", {"method": "richardson-lucy"}),
    ("photograph-tv.ij.tif", "photograph", "photograph", {"method": "total-variation"}),
]

# Runs of the command line on the stack, with a PSF from its optics.
COMMANDS = [
    ("stack-optics.ome.tif", "--psf auto"),
    ("stack-deep.ome.tif", "--psf auto --sample-index 1.38 --depth 4 --method wiener"),
]


def make_inputs():
    stars, stack = hd.samples.star_field(), hd.samples.fluorescence_stack()
    photograph = hd.samples.shaken_photograph()
    field = stars.image[176:232, 80:144]
    spoilt = np.minimum(field, np.percentile(field, 99)).round()
    spoilt[10, 12], spoilt[40:43, 50] = spoilt.max() - 1, np.nan
    lens = hd.psf.Optics(numerical_aperture=1.3, immersion_index=1.515, wavelength=0.56)
    hd.io.write("inputs/stars.ome.tif", field, axes="YX")
    hd.io.write("inputs/spoilt.ome.tif", spoilt, axes="YX")
    cell = {"axes": "ZYX", "spacing": stack.spacing, "optics": [lens], "dtype": "uint16"}
    hd.io.write("inputs/stack.ome.tif", stack.image[6:18, 40:72, 72:104], **cell)
    cat = photograph.image[80:128, 140:188]
    hd.io.write("inputs/photograph.ome.tif", cat, axes="YXC", dtype="uint8")
    np.save("inputs/stars.psf.npy", stars.psf[5:-5, 5:-5])
    np.save("inputs/stack.psf.npy", stack.psf[5:-5, 12:-12, 12:-12])
    np.save("inputs/photograph.psf.npy", photograph.psf)
    np.save("inputs/mask.npy", np.random.default_rng(0).random(field.shape) > 0.05)


def call(name, source, psf_name, options):
    image = hd.io.read(f"inputs/{source}.ome.tif")
    files = {"psf": f"inputs/{psf_name}.psf.npy" if psf_name else "none"}
    if "mask" in options:
        files["mask"] = "inputs/mask.npy"
    psf, keywords = Recipe(**options | files).inputs(image)
    result = hd.deconvolve(image.data, psf, **keywords)
    extras = {} if ".ij." in name else {role: getattr(result, role) for role in EXTRAS}
    hd.io.write(name, result.restored, axes=image.axes, like=image, report=result.report, **extras)
    ending = ".json" if source == "stack" else ".yaml"
    recipe = Recipe.from_report(result.report, **files).save(hd.io.stem(name) + ending)
    return {"result": name, "input": source, "recipe": recipe.name}


def command(name, flags):
    recipe = hd.io.stem(name) + ".yaml"
    line = f"run inputs/stack.ome.tif {flags} -o {name} --save-recipe {recipe} -q"
    assert main(line.split()) == 0
    return {"result": name, "input": "stack", "recipe": recipe}


def batch():
    psf, output = np.load("inputs/stars.psf.npy"), Output(dtype="uint16")
    run_batch(["inputs/stars.ome.tif"], psf, "batch", Recipe(method="wiener"), output=output)
    os.remove("batch/summary.csv")  # it names the folder in which this runs


def contents(name):
    """What the release itself reads from a result."""
    saved = hd.io.read_result(name)
    image = saved.restored
    arrays = {"restored": image.data, **{role: getattr(saved, role) for role in EXTRAS}}
    return {
        "axes": image.axes,
        "spacing": image.spacing,
        "report": sorted(saved.report),
        "settings": saved.report["settings"],
        "arrays": {
            role: {"shape": np.shape(a), "norm": float(np.linalg.norm(np.asarray(a, float)))}
            for role, a in arrays.items()
            if a is not None
        },
    }


def write_table(name, table):
    """JSON with an entry a line."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items()]
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(checkout):
    manual = (checkout / "docs/architecture.md").read_text("utf-8")
    example = re.search(r"## Adding a solver.*?```python\n(.*?)```", manual, re.DOTALL)[1]
    Path("adding_a_solver.txt").write_text(example, "utf-8")
    manifest = yaml.safe_load((checkout / "napari.yaml").read_text("utf-8"))
    write_table("names.json", surface.names())
    write_table("flags.json", surface.flags())
    Path("napari.txt").write_text("\n".join(surface.contributions(manifest)) + "\n")
    make_inputs()
    runs = [*(call(*each) for each in CALLS), *(command(*each) for each in COMMANDS)]
    write_table("runs.json", {run["result"]: run | contents(run["result"]) for run in runs})
    batch()


if __name__ == "__main__":
    checkout, folder = Path(sys.argv[1]).resolve(), Path(__file__).resolve().parent / hd.__version__
    folder.mkdir()
    os.chdir(folder)
    record(checkout)
