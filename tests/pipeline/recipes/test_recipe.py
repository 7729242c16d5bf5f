import json
import shutil

import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.pipeline import Recipe

TEXT = """\
format_version: 1
psf: none   # denoise
strength: 15e-1
axes: YX
method:
  name: wiener
  data_weight: 2e3
"""
MEANT = Recipe(psf="none", strength=1.5, axes="YX", method=hd.Wiener(data_weight=2000))


@pytest.mark.parametrize("name", ["recipe.yaml", "recipe.json"])
def test_a_saved_run_replays_to_the_same_result_after_its_folder_moved(tmp_path, blurred, name):
    image, psf = blurred((48, 56))
    mask = np.random.default_rng(0).random(image.shape) > 0.05
    result = hd.deconvolve(image, psf, strength=1.5, mask=mask, background=20)
    (tmp_path / "a").mkdir()
    Recipe.from_report(result.report).save(tmp_path / "a" / name, psf=psf, mask=mask)
    shutil.move(tmp_path / "a", tmp_path / "b")
    psf, options = Recipe.load(tmp_path / "b" / name).inputs(hd.io.Image(image, "YX"))
    np.testing.assert_array_equal(hd.deconvolve(image, psf, **options).restored, result.restored)


def test_the_python_code_repeats_the_run(blurred):
    image, psf = blurred((48, 56))
    result = hd.deconvolve(image, psf, "wiener", strength=2)
    names = {"image": image, "psf": psf}
    exec(Recipe.from_report(result.report).as_python(), names)
    np.testing.assert_array_equal(names["result"].restored, result.restored)


def test_a_result_or_a_report_serves_as_a_recipe(tmp_path, blurred):
    result = hd.deconvolve(*blurred((32, 32)), "wiener")
    hd.io.write(tmp_path / "r.ome.tif", result.restored, axes="YX", report=result.report)
    (tmp_path / "r.json").write_text(json.dumps(result.report))
    for name in ("r.ome.tif", "r.json"):
        assert Recipe.load(tmp_path / name) == Recipe.from_report(result.report)


def test_psfs_for_each_channel_and_across_channels_are_saved(tmp_path):
    small, wide = np.ones((3, 3)), np.ones((5, 5))
    image = hd.io.Image(np.zeros((2, 16, 16)), "CYX")
    each = Recipe.load(Recipe().save(tmp_path / "a.yaml", psf=[wide, None])).inputs(image)[0]
    np.testing.assert_array_equal(each[0], wide)
    assert each[1] is None
    crossed = hd.CrossChannelPSF([[small, 0.2 * wide], [None, wide]])
    back = Recipe.load(Recipe().save(tmp_path / "b.yaml", psf=crossed)).inputs(image)[0]
    np.testing.assert_allclose(back.kernels, crossed.kernels, rtol=1e-6)


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n  ", "\n\t").encode(),
        TEXT.replace(" ", "\xa0").encode(),
        TEXT.encode() + b"\x1a",
        TEXT.replace("denoise", "débruiter à 0,1 µm").encode("cp1252"),
        TEXT.replace("none", "None").replace("YX", "yx").encode(),
    ],
    ids=range(11),
)
def test_a_recipe_reads_the_same_however_an_editor_saved_it(tmp_path, raw):
    (tmp_path / "r.yaml").write_bytes(raw)
    assert Recipe.load(tmp_path / "r.yaml") == MEANT


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("strenght: 2", "'strenght'.*Did you mean 'strength'"),
        ("method: {name: wiener, data_wieght: 3}", "'data_wieght'.*'data_weight'"),
        ("method: weiner", "'weiner'.*'wiener'"),
        ("noise: {gian: 2}", "'gian'.*'gain'"),
        ("psf: auto\noptics: {wavelenght: 0.5}", "'wavelenght'.*'wavelength'"),
        ("strength: '1.5'", "without quotes"),
        ("axes: ZYX.", "one letter for each axis"),
        ("strength: 1,5", "strength is '1,5'"),
        ("spacing: [0,3, 0,13, 0,13]", "spacing"),
        ("strength: 1\nstrength: 2", "'strength' is given twice"),
        ("format_version: 3\nnovelty: 1", "Upgrade"),
        ("boundary: [free", "line 1"),
        ("", "no entries"),
        ("refine: yes", "true or false"),
        ("psf: [blind, a.tif]", "one for each channel"),
        ("psf: {kernels: a.tif}", "'z: "),
        ("psf: {kernel: a.tif, z: [0]}", "'kernel'.*'kernels'"),
        ("psf_estimate: [1]", "leave it out"),
        ('mask: "a\\0"', "a file's name"),
        ("strength: !!timestamp soon", "tag"),
        ("strength: " + "9" * 400, "above 0"),
        ("a: &x [1]\nb: *x", "alias"),
        ("psf: µ.tif".encode("cp1252"), "line 1.*UTF-8"),
    ],
)
def test_a_fault_in_a_recipe_is_named(tmp_path, text, said):
    (tmp_path / "r.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(hd.DeconvolutionError, match=said) as error:
        Recipe.load(tmp_path / "r.yaml")
    assert "r.yaml" in str(error.value)


@pytest.mark.parametrize(
    ("name", "start", "repeated", "count", "end", "said"),
    [
        ("r.yaml", "psf: ", "[", 100_000, "", "20 deep"),
        ("r.yaml", "optics: ", "{a: ", 21, "}" * 21, "20 deep"),
        ("r.json", '{"psf": ', "[", 100_000, "", "20 deep"),
        ("r.json", '{"psf": ', "[", 21, "]" * 21 + "}", "20 deep"),
        ("r.yaml", "spacing: [", "1,", 300_000, "1]", "500 kB"),
        ("r.json", "{", " ", 17_000_000, "}", "16 MB"),
    ],
)
def test_a_recipe_beyond_the_limits_is_refused(tmp_path, name, start, repeated, count, end, said):
    (tmp_path / name).write_text(start + repeated * count + end)
    with pytest.raises(hd.DeconvolutionError, match=said):
        Recipe.load(tmp_path / name)


def test_a_list_that_holds_itself_is_refused():
    names = ["a.tif"]
    names += [names, names]
    with pytest.raises(hd.DeconvolutionError, match="20 deep"):
        Recipe(psf=names)


def test_only_a_recipe_of_version_1_keeps_the_small_computed_psf(tmp_path):
    for version, extent in [("format_version: 1", "core"), ("format_version: 2", None), ("", None)]:
        (tmp_path / "r.yaml").write_text(f"{version}\npsf: auto")
        assert Recipe.load(tmp_path / "r.yaml").psf_extent == extent


def test_a_recipe_is_never_run_as_code(tmp_path):
    witness = tmp_path / "witness"
    (tmp_path / "r.yaml").write_text(f"psf: !!python/object/apply:os.mkdir ['{witness}']")
    with pytest.raises(hd.DeconvolutionError, match="python/object"):
        Recipe.load(tmp_path / "r.yaml")
    assert not witness.exists()


@pytest.mark.parametrize("name", ["1e3", "010", "no", "null", "2026-01-02", "a: b #c"])
def test_text_that_looks_like_something_else_stays_text(tmp_path, name):
    assert Recipe.load(Recipe(image=name).save(tmp_path / "r.yaml")).image == name


def test_saving_overwrites_only_when_asked(tmp_path):
    path = Recipe(strength=2).save(tmp_path / "r.yaml")
    with pytest.raises(hd.DeconvolutionError, match="exists"):
        Recipe(strength=3).save(path, psf=np.ones((3, 3)))
    assert list(tmp_path.iterdir()) == [path]
    assert Recipe.load(Recipe(strength=3).save(path, overwrite=True)).strength == 3


def test_a_stated_spacing_that_contradicts_the_file_is_warned_of(lab):
    image = hd.io.read(lab.folder / "cell 1.tif")
    assert Recipe(psf="none").inputs(image)[1]["spacing"] == (0.1, 0.1)
    with pytest.warns(hd.DeconvolutionWarning, match="0.1 × 0.1 µm, but 0.2 × 0.2"):
        assert Recipe(psf="none", spacing=0.2).inputs(image)[1]["spacing"] == (0.2, 0.2)
