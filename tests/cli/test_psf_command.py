import shlex

import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.cli import main
from napari_hyperdeconv.pipeline import Recipe
from napari_hyperdeconv.pipeline.recipes.arguments import read_psfs

LENS = {"numerical_aperture": 1.2, "immersion_index": 1.333}
FLAGS = "--na 1.2 --immersion-index 1.333 --spacing 0.25 0.1 0.1"
SPACING = (0.25, 0.1, 0.1)


@pytest.fixture
def psf(tmp_path, monkeypatch, capsys):
    """Runs ``hyperdeconv psf`` in an empty folder, and returns all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(["psf", *shlex.split(line)]) == status
        return " ".join("".join(capsys.readouterr()).split())

    return run


def test_a_model_is_saved_with_its_voxel_size(psf):
    said = psf(f"confocal {FLAGS} --wavelength 0.52 --pinhole 0.5 --shape 9 15 15 -o a.tif")
    assert "excitation wavelength 0.489" in said
    saved = hd.io.read("a.tif")
    expected = hd.psf.confocal(
        (9, 15, 15), SPACING, wavelength=0.52, excitation_wavelength=0.489, pinhole=0.5, **LENS
    )
    np.testing.assert_array_equal(saved.data, expected)
    assert saved.spacing == pytest.approx(SPACING)


def test_flags_supply_what_a_file_lacks(psf):
    optics = [hd.psf.Optics(numerical_aperture=1.2, wavelength=w) for w in (0.52, 0.6)]
    hd.io.write("in.ome.tif", np.ones((2, 5, 9, 9)), axes="CZYX", spacing=SPACING, optics=optics)
    assert "--immersion-index" in psf("auto in.ome.tif -o a.tif", status=2)
    assert "wavelength 0.52, 0.6" in psf("auto in.ome.tif --immersion-index 1.333 -o a.tif")
    kernels, _ = read_psfs(Recipe(psf="a.tif"))
    expected = hd.psf.widefield(None, SPACING, wavelength=0.6, **LENS)
    np.testing.assert_allclose(kernels[1], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gaussian", {"sigma": 2}),
        ("gaussian", {"fwhm": 2}),
        ("moffat", {"fwhm": 3, "beta": 4}),
        ("airy", {"radius": 2, "obstruction": 0.3}),
        ("disc", {"radius": 3}),
        ("box", {"width": 3}),
        ("motion", {"length": 9, "angle": -30}),
        ("motion", {"length": 9}),
    ],
)
def test_shapes(psf, name, options):
    psf(f"{name} {' '.join(f'--{key} {value}' for key, value in options.items())} -o a.tif")
    np.testing.assert_array_equal(hd.io.read("a.tif").data, getattr(hd.psf, name)(**options))


def test_simulated_stars_give_their_psf_back(psf):
    scene = np.zeros((90, 90))
    scene[(20, 25, 65, 2), (20, 65, 40, 45)] = 1e5
    hd.io.write("truth.tif", scene, axes="YX", spacing=(0.1, 0.1))
    psf("gaussian --fwhm 0.4 --spacing 0.05 -o fine.tif")
    psf("simulate truth.tif --psf fine.tif --gain 1 --noise 2 --offset 100 -o stars.tif")
    said = psf("stars stars.tif --list -o found.tif")
    assert "Averaged 3 of 4 candidates (rejected: 1 edge)" in said
    found = hd.io.read("found.tif")
    assert hd.psf.measure(found.data, found.spacing).fwhm == pytest.approx((0.4, 0.4), rel=0.03)


def test_a_fitted_pupil_gives_the_cone_that_the_beads_stack_cuts_off(psf):
    true = hd.psf.widefield((21, 33, 33), SPACING, wavelength=0.52, **LENS)
    beads = np.random.default_rng(0).poisson(
        np.pad(2e5 * true[4:-4], [(0, 0), (8, 8), (8, 8)]) + 50
    )
    hd.io.write("beads.tif", beads, axes="ZYX", spacing=SPACING)
    assert "add --fit-pupil" in psf("beads beads.tif --na 1.2 -o a.tif", status=2)
    said = psf(f"beads beads.tif --fit-pupil {FLAGS} --wavelength 0.52 --shape 21 33 33 -o a.tif")
    assert "numerical aperture" in said
    assert np.linalg.norm(hd.io.read_psf("a.tif").data - true) < 0.1 * np.linalg.norm(true)


def test_stars_over_the_field_give_a_psf_that_varies(psf):
    field = np.full((160, 160), 100.0)
    for y, x in np.ndindex(5, 5):
        star = hd.psf.gaussian((31, 31), fwhm=3 + x / 4)
        field[32 * y : 32 * y + 31, 32 * x : 32 * x + 31] += 1e5 * star
    hd.io.write("stars.tif", np.random.default_rng(0).poisson(field), axes="YX")
    assert "FWHM at y = " in psf("stars stars.tif --varying field -o a.ome.tif")
    found = hd.io.read_psf("a.ome.tif").data
    widths = [hd.psf.measure(found.at((80, x))).fwhm[1] for x in (15, 143)]
    assert widths == pytest.approx([3, 4], rel=0.06)


def test_tools_mend_a_raw_bead(psf):
    bead = np.roll(hd.psf.gaussian((41, 41), fwhm=5), (4, -6), (0, 1))
    hd.io.write("raw.tif", 100 + 1e5 * bead, axes="YX")
    assert "Y 4, X -6 px" in psf("measure raw.tif --background 100")
    psf("clean raw.tif -o a.tif")
    psf("centre a.tif -o b.tif")
    psf("crop b.tif --shape 21 21 -o c.tif")
    psf("resample c.tif --spacing 0.1 --to 0.05 0.1 -o d.tif")
    mended = hd.io.read("d.tif")
    found = hd.psf.measure(mended.data, mended.spacing)
    assert found.fwhm == pytest.approx((0.5, 0.5), rel=0.01)
    assert found.peak_offset == pytest.approx((0, 0), abs=1e-3)
    assert found.total == pytest.approx(1, abs=1e-3)


def test_a_cross_channel_file_is_what_run_reads(psf):
    psf(f"widefield {FLAGS} --wavelength 0.52 0.6 --shape 5 9 9 -o two.tif")
    psf("cross-channel two.tif --bleed-through 0.9 0.1 0 1 -o mixed.tif")
    psf("crop mixed.tif --shape 5 7 7 -o small.tif")
    mixed, spacing = read_psfs(Recipe(psf="small.tif"))
    assert mixed.kernels.shape == (2, 2, 5, 7, 7)
    np.testing.assert_allclose(mixed.kernels.sum(axis=(2, 3, 4)), [[0.9, 0.1], [0, 1]], atol=1e-6)
    assert spacing == pytest.approx(SPACING)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"widefield {FLAGS} --wavelength 520 -o b.tif", "nanometres"),
        ("widefield --na 1.4 -o b.tif", "--immersion-index --wavelength --spacing"),
        ("gaussian -o b.tif", "sigma"),
        ("disc --radius 2 -o a.tif", "overwrite"),
        ("clean a.tif -o a.tif --overwrite", "input"),
        ("resample a.tif --to 0.1 -o b.tif", "--spacing"),
        ("cross-channel a.tif --bleed-through 1 0 1 -o b.tif", "square"),
    ],
)
def test_bad_input_is_named(psf, line, words):
    psf("gaussian --sigma 1 -o a.tif")
    assert words in psf(line, status=2)
