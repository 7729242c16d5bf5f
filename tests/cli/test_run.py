import json
import logging
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_hyperdeconv as hd
from napari_hyperdeconv.cli import main
from napari_hyperdeconv.restore import METHODS

PROGRAM = [sys.executable, "-m", "napari_hyperdeconv"]
# The program, which signals itself as its third tile begins. On two threads one is stored by then.
CUT_SHORT = """
import itertools, os, signal, sys
from napari_hyperdeconv.cli import main
from napari_hyperdeconv.pipeline.tiles.worker import TileJob

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
solve, begun = TileJob.solve, itertools.count(1)

def solve_or_signal(*arguments):
    if next(begun) == 3:
        os.kill(os.getpid(), getattr(signal, sys.argv[1]))
    return solve(*arguments)

TileJob.solve = solve_or_signal
sys.exit(main(sys.argv[2:]))
"""
PSF = hd.psf.gaussian(sigma=(1.2, 1.2))


@pytest.fixture(autouse=True)
def image(frame):
    """Adds a broken file to the folder."""
    Path("broken.tif").write_bytes(Path("in.tif").read_bytes()[:400])
    return frame


def run(line):
    return main(["run", *line.split()])


def test_the_default_is_what_python_gives(image, capsys):
    assert run("in.tif --psf psf.tif --spacing 0.2 0.2 -o out.ome.tif") == 0
    saved = hd.io.read("out.ome.tif")
    expected = hd.deconvolve(image, PSF, spacing=(0.2, 0.2))
    np.testing.assert_array_equal(saved.data, expected.restored)
    assert saved.spacing == pytest.approx((0.2, 0.2))
    assert saved.report["settings"] == expected.report["settings"]
    said = capsys.readouterr()
    assert "100%" in said.err
    assert "Saved out.ome.tif" in said.out


def test_every_option_of_every_method_has_a_flag(capsys):
    assert run("--list-methods") == 0
    sections = capsys.readouterr().out.split("\n--method ")[1:]
    for (name, method), section in zip(METHODS.items(), sections, strict=True):
        assert section.startswith(name)
        assert all(field.name.replace("_", "-") in section for field in fields(method))


def test_flags_reach_the_method_and_the_preparation(image):
    mask = image < 900
    np.save("mask.npy", mask)
    flags = "--method hyper-laplacian --alpha 1/2 --data-weight 3e3 --strength 2 --boundary reflect"
    assert run(f"--psf psf.tif in.tif {flags} --background 40 --mask mask.npy -o a.fits") == 0
    method = hd.HyperLaplacian(alpha=0.5, data_weight=3000)
    options = {"strength": 2, "boundary": "reflect", "background": 40, "mask": mask}
    expected = hd.deconvolve(image, PSF, method, **options).restored
    np.testing.assert_array_equal(hd.io.read("a.fits").data, expected)


def test_a_recipe_and_a_result_replay_and_flags_change_them():
    assert run("in.tif --psf psf.tif --strength 2 -o a.ome.tif --save-recipe kept/r.yaml") == 0
    assert run("in.tif --recipe kept/r.yaml -o b.ome.tif") == 0
    assert run("in.tif --recipe a.ome.tif -o c.ome.tif") == 0
    assert run("in.tif --recipe kept/r.yaml --strength 0.5 -o d.ome.tif") == 0
    a, b, c, d = (tifffile.imread(f"{name}.ome.tif") for name in "abcd")
    np.testing.assert_array_equal(a, b)
    np.testing.assert_array_equal(a, c)
    assert np.abs(np.diff(d)).sum() > np.abs(np.diff(a)).sum()


def test_a_psf_in_other_voxels_is_resampled():
    fine = hd.psf.gaussian(sigma=(2.4, 2.4))
    about = {"imagej": True, "resolution": (1 / 50, 1 / 50), "metadata": {"unit": "nm"}}
    tifffile.imwrite("fine.tif", fine.astype(np.float32), **about)
    assert run("in.tif --psf fine.tif --spacing 0.1 --method wiener --keep psf -o a.ome.tif") == 0
    used = hd.io.read_result("a.ome.tif").psf
    assert hd.psf.measure(used).fwhm == pytest.approx(hd.psf.measure(PSF).fwhm, rel=0.05)


def test_the_ways_to_give_psfs_for_several_channels():
    wide = hd.psf.gaussian(sigma=(2, 2))
    np.save("wide.npy", wide)
    np.save("leak.npy", 0.25 * wide)
    coupled = hd.TotalVariation(max_iterations=5)
    for psf, flags in [
        ([PSF, wide], "--psf psf.tif --psf wide.npy"),
        (None, "--psf none"),
        (
            hd.CrossChannelPSF([[PSF, 0.25 * wide], [None, wide]]),
            "--psf psf.tif leak.npy none wide.npy --cross-channel",
        ),
        (
            hd.psf.cross_channel([PSF, wide], [[1, 0], [0.2, 1]]),
            "--psf psf.tif wide.npy --bleed-through 1 0 0.2 1",
        ),
    ]:
        method = "--method total-variation --max-iterations 5"
        assert run(f"two.ome.tif {flags} {method} --overwrite -o a.ome.tif") == 0
        with hd.errors.collect_warnings(quiet=True):
            expected = hd.deconvolve(hd.io.read("two.ome.tif"), psf, coupled).restored
        np.testing.assert_array_equal(tifffile.imread("a.ome.tif"), expected)


def test_a_computed_psf_says_what_it_lacks_and_flags_supply_it(capsys):
    assert run("two.ome.tif --psf auto -o a.ome.tif") == 2
    assert "--numerical-aperture" in capsys.readouterr().err
    optics = "--na 1 --immersion-index 1.33 --wavelength 0.5 0.7"
    assert run(f"two.ome.tif --psf auto {optics} --method wiener --keep all -o a.ome.tif") == 0
    blue, red = (hd.psf.measure(psf).fwhm[0] for psf in hd.io.read_result("a.ome.tif").psf)
    assert red / blue == pytest.approx(1.4, rel=0.1)


@pytest.mark.parametrize("tiles", ["", "--tile 32"])
def test_integers_extras_and_the_page(tiles, capsys):
    flags = f"--method hybrid-tv --dtype uint16 --keep zeta residual --report {tiles} --threads 1"
    assert run(f"in.tif --psf psf.tif {flags} -o new/a.ome.tif") == 0
    saved = hd.io.read_result("new/a.ome.tif")
    assert tifffile.imread("new/a.ome.tif").dtype == np.uint16
    assert saved.zeta.shape == saved.residual.shape == saved.restored.shape
    assert ("tiles" in saved.report) == bool(tiles)
    assert Path("new/a.pdf").read_bytes().startswith(b"%PDF")
    assert "0 pixels were clipped" in capsys.readouterr().out


def test_a_batch_goes_on_past_a_broken_file_and_its_status_says_so(capsys):
    line = "in.tif broken.tif --psf psf.tif -o out two.ome.tif --method wiener"
    assert run(line) == 1
    said = capsys.readouterr()
    assert "Error: broken.tif" in said.err
    assert "2 done, 0 skipped, 1 failed" in said.out
    assert run(line.replace("broken.tif", "")) == 0
    assert "0 done, 2 skipped, 0 failed" in capsys.readouterr().out


def test_a_folder_is_one_stack_if_the_output_is_a_file(image):
    Path("planes").mkdir()
    for z in range(3):
        tifffile.imwrite(f"planes/z{z}.tif", image + z)
    assert run("planes --psf psf.tif --method wiener -o a.ome.tif") == 0
    assert hd.io.read("a.ome.tif").shape == (3, *image.shape)
    assert run("planes --psf psf.tif --method wiener -o out --format ome-zarr") == 0
    assert hd.io.read("out/z2.ome.zarr").shape == image.shape


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("", "Name an image"),
        ("in.tif --psf psf.tif", "-o"),
        ("in.tif -o a.tif", "No PSF"),
        ("nothing.tif --psf psf.tif -o a.tif", "does not exist"),
        ("broken.tif --psf psf.tif -o a.tif", "broken.tif"),
        ("psf.tif --psf in.tif -o a.tif", "swapped"),
        ("in.tif --psf psf.tif -o two.ome.tif", "exists already"),
        ("in.tif --psf psf.tif -o in.tif --overwrite", "never overwritten"),
        ("in.tif --psf psf.tif -o psf.tif --overwrite", "never overwritten"),
        ("in.tif --psf psf.tif -o a.tiif", "End it with"),
        ("in.tif --psf psf.tif -o a.png", "End it with"),
        ("in.tif two.ome.tif --psf psf.tif -o a.tif", "names a folder"),
        ("in.tif --psf psf.tif -o a.tif --strenght 2", "Did you mean --strength"),
        ("in.tif --psf psf.tif -o a.tif --strength -1", "above 0"),
        ("in.tif --psf psf.tif -o a.tif --method lucy", "richardson-lucy"),
        ("in.tif --psf psf.tif -o a.tif --method wiener --alpha 1", "hyper-laplacian"),
        ("in.tif --psf psf.tif -o a.tif --method wiener --data-weight much", "'much'"),
        ("in.tif --psf psf.tif -o a.tif --spacing 1 1 1 1", "spacing has 4 values"),
        ("in.tif --psf psf.tif -o a.tif --axes ZYX", "names 3 axes"),
        ("in.tif --psf psf.tif -o a.tif --image 3", "has no image"),
        ("in.tif --psf psf.tif -o a.tif --na 1.4", "'auto'"),
        ("in.tif --psf psf.tif -o a.tif --memory lots", "800MB"),
        ("in.tif --psf psf.tif -o a.tif --memory 10MB", "Allow at least"),
        ("in.tif --psf psf.tif -o a.tif --threads 0", "from 1 up"),
        ("in.tif --psf psf.tif -o a.tif --tile 0", "whole number"),
        ("in.tif --psf psf.tif -o a.tif --scale 2", "integer"),
        ("in.tif --psf psf.tif -o a.tif --report a.doc", ".pdf"),
        ("in.tif --psf psf.tif -o a.tif --recipe lost.yaml", "lost.yaml"),
        ("in.tif --psf psf.tif -o a.tif --save-recipe in.tif --overwrite", "names an image"),
        ("in.tif --psf psf.tif -o a.tif --scheduler nonsense", "scheduler"),
        ("two.ome.tif --psf psf.tif -o a.tif --bleed-through 1 0 1", "square"),
    ],
)
def test_bad_input_gets_a_sentence_and_status_2_and_leaves_nothing(line, said, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(line) == 2
    assert said in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_log_messages_are_shown_and_a_fault_of_ours_has_no_traceback(monkeypatch, capsys):
    def faulty(*_, **__):
        logging.getLogger("napari_hyperdeconv").warning("Compiling the pixel loops.")
        raise ZeroDivisionError("oops")

    monkeypatch.setattr("napari_hyperdeconv.pipeline.batches.solving.deconvolve", faulty)
    assert run("in.tif --psf psf.tif -o a.tif") == 1
    said = capsys.readouterr().err
    assert "Compiling the pixel loops." in said
    assert "Error: Unexpected ZeroDivisionError: oops" in said


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_run_that_is_cut_short_leaves_no_result_and_resumes(image, name, status):
    tifffile.imwrite("big.tif", np.tile(image, (8, 8)))
    line = "big.tif --psf psf.tif --method wiener --tile 128 --threads 2 -o a.zarr"
    command = [sys.executable, "-c", CUT_SHORT, name, "run", *line.split()]
    child = subprocess.run(command, capture_output=True)
    assert b"Traceback" not in child.stderr
    assert child.returncode == status
    assert not Path("a.zarr").exists()
    assert run(line) == 0
    assert hd.io.read("a.zarr").report["tiles"]["resumed"] > 0


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
def test_the_memory_bound_holds_for_the_whole_process(image):
    tifffile.imwrite("big.tif", np.tile(image, (63, 54)))
    line = "run big.tif --psf psf.tif --method richardson-lucy --iterations 2 --memory 550MB -q"
    script = (
        "import sys; from napari_hyperdeconv.cli import main; status = main(sys.argv[1:]); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]); sys.exit(status)"
    )
    command = [sys.executable, "-c", script, *line.split(), "-o", "a.ome.tif"]
    kibibytes = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert kibibytes * 1024 < 550e6
    assert hd.restore.memory_needed((3024, 3024), PSF, "richardson-lucy") > 400e6


def test_the_demo_prints_a_gain_and_keeps_earlier_pictures(capsys):
    Path("hyperdeconv-demo.png").write_text("mine")
    assert main(["demo", "stars", "--no-window"]) == 0
    gain = capsys.readouterr().out.split("Gain over the input: ")[1].split()[0]
    assert float(gain) > 1
    assert Path("hyperdeconv-demo.png").read_text() == "mine"
    assert Path("hyperdeconv-demo-2.png").read_bytes().startswith(b"\x89PNG")


def test_the_module_runs_as_the_program():
    shown = subprocess.run([*PROGRAM, "--version"], capture_output=True, text=True, check=True)
    assert shown.stdout.split() == ["hyperdeconv", hd.__version__]
