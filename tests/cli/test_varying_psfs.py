"""PSFs that suit a whole stack, or vary over it, on their way through the command line."""

from pathlib import Path

import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.cli import main

QUICK = "--method richardson-lucy --iterations 4"
LENS = "--na 1.2 --immersion-index 1.515 --wavelength 0.52"
KERNELS = np.array([hd.psf.gaussian((13, 13), sigma=(s, s)) for s in (0.8, 1.1, 1.4, 1.7)])
FIELD = hd.VaryingPSF(KERNELS.reshape(2, 2, 13, 13), y=[0, 47], x=[5, 50])
PLACES = "--psf-y 0 47 --psf-x 5 50"


@pytest.fixture(autouse=True)
def kernels(frame):
    for number, kernel in enumerate(KERNELS):
        np.save(f"k{number}.npy", kernel)
    np.save("row.npy", KERNELS)
    np.save("table.npy", FIELD.kernels)
    hd.io.write_psf("field.ome.tif", FIELD)


@pytest.fixture
def stack(frame):
    planes = np.stack([np.roll(frame[:24, :24], z, 0) for z in range(24)])
    hd.io.write("stack.ome.tif", planes, axes="ZYX", spacing=(0.3, 0.1, 0.1))


def run(line):
    return main(["run", *line.split(), *QUICK.split()])


def make(line):
    return main(["psf", *line.split()])


def assert_restored_under(psf, result, image):
    expected = hd.deconvolve(image, psf, hd.RichardsonLucy(iterations=4), axes="CYX"[-image.ndim :])
    np.testing.assert_allclose(hd.io.read(result).data, expected.restored, rtol=1e-4)


@pytest.mark.parametrize(
    "psf",
    [
        f"k0.npy k1.npy k2.npy k3.npy {PLACES}",
        f"row.npy {PLACES}",
        f"table.npy {PLACES}",
        "field.ome.tif",
    ],
)
def test_the_ways_to_give_a_varying_psf_agree_and_replay(frame, psf):
    assert run(f"in.tif --psf {psf} -o a.ome.tif --keep psf --save-recipe kept/r.yaml") == 0
    assert run("in.tif --recipe kept/r.yaml -o b.ome.tif") == 0
    assert run("in.tif --recipe a.ome.tif -o c.ome.tif") == 0
    for name in "abc":
        assert_restored_under(FIELD, f"{name}.ome.tif", frame)
    assert hd.io.read_result("a.ome.tif").psf.to_dict() == FIELD.to_dict()


def test_a_recipe_keeps_a_varying_psf_for_one_of_the_channels(frame):
    hd.pipeline.Recipe().save("r.yaml", psf=[KERNELS[1], FIELD])
    assert run("two.ome.tif --recipe r.yaml -o a.ome.tif") == 0
    assert_restored_under([KERNELS[1], FIELD], "a.ome.tif", np.stack([frame, frame[::-1]]))


def test_a_batch_knows_other_positions_for_another_request(capsys):
    assert run(f"in.tif --psf row.npy {PLACES} -o out") == 0
    assert run(f"in.tif --psf row.npy {PLACES} -o out") == 0
    assert run(f"in.tif --psf row.npy {PLACES.replace('47', '30')} -o out") == 1
    assert "other settings" in capsys.readouterr().err
    recipe, moved = hd.pipeline.Recipe(method="richardson-lucy"), FIELD.cropped(np.s_[3:, 3:])
    outcomes = [hd.pipeline.run_batch(["in.tif"], p, "py", recipe) for p in (FIELD, FIELD, moved)]
    assert [outcome.status for (outcome,) in outcomes] == ["done", "skipped", "failed"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--psf k0.npy k1.npy k2.npy --psf-x 0 50", "call for 2 kernels, but 3 files"),
        ("--psf row.npy --psf-x 0 20 50", "shape (4, 13, 13)"),
        ("--psf k0.npy k1.npy --psf-x 50 0", "must rise"),
        ("--psf k0.npy row.npy --psf-x 0 50", "all of them planes"),
        ("--psf field.ome.tif k0.npy --psf-x 0 50", "field.ome.tif holds a PSF that varies"),
        ("--psf auto --psf-z 0 9", "--first-plane-depth"),
        ("--psf-z 0 9", "name them too"),
        ("--psf field.ome.tif --bleed-through 1 0 0.2 1", "varies"),
    ],
)
def test_kernels_that_do_not_suit_their_positions_are_refused(capsys, flags, said):
    assert run(f"two.ome.tif {flags} -o a.ome.tif") == 2
    assert said in capsys.readouterr().err
    assert not Path("a.ome.tif").exists()


def test_the_tools_treat_each_kernel(capsys):
    assert make("crop field.ome.tif --shape 9 9 -o small.ome.tif") == 0
    small = hd.io.read_psf("small.ome.tif").data
    assert small.to_dict() == FIELD.to_dict()
    middle = KERNELS[2, 2:-2, 2:-2]
    np.testing.assert_allclose(small.kernels[1, 0], middle / middle.sum(), rtol=1e-5)
    assert make("measure small.ome.tif") == 0
    assert "At y = 47, x = 5\n" in capsys.readouterr().out


@pytest.mark.usefixtures("stack")
def test_a_computed_psf_reaches_from_face_to_face_of_the_stack():
    assert make(f"auto stack.ome.tif {LENS} -o psf.ome.tif") == 0
    assert run(f"stack.ome.tif --psf auto {LENS} --keep psf -o a.ome.tif") == 0
    assert len(hd.io.read_psf("psf.ome.tif").data) == 47
    assert len(hd.io.read_result("a.ome.tif").psf) == 47


@pytest.mark.usefixtures("stack")
def test_a_computed_psf_varies_from_the_first_planes_depth_on():
    flags = f"--psf auto {LENS} --sample-index 1.33 --first-plane-depth 2"
    assert run(f"stack.ome.tif {flags} --keep psf -o a.ome.tif") == 0
    psf = hd.io.read_result("a.ome.tif").psf
    assert psf.axes == "z"
    assert psf.at(23).max() < 0.9 * psf.at(0).max()
