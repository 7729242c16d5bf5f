import math

import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.kernels.transforms.fft import fast_length
from napari_hyperdeconv.pipeline import margin, memory_budget
from napari_hyperdeconv.pipeline.tiles.geometry import Tiling, whole_frames


@pytest.mark.parametrize("seed", range(20))
def test_cores_cover_the_image_once_and_never_share_a_chunk(seed):
    random = np.random.default_rng(seed)
    shape = (2, 2, *map(int, random.integers((1, 40, 40), (70, 300, 300))))
    margins, most = random.integers(4, 20, 3).tolist(), random.integers(400_000, 900_000)
    tiling = whole_frames(shape, "TCZYX", (2, 3, 4), margins, False)
    tiling = tiling.refined(lambda tile: math.prod(tile) <= most)
    assert math.prod(tiling.largest) <= most
    covered = np.zeros(shape, np.uint8)
    for tile in tiling:
        covered[tile.core] += 1
        assert tile.core[1] == slice(0, 2)
        for core, outer, extra, length, chunk in zip(
            tile.core, tile.outer, tiling.margin, shape, tiling.chunks, strict=True
        ):
            assert outer == slice(max(core.start - extra, 0), min(core.stop + extra, length))
            assert core.start % chunk == 0
    assert (covered == 1).all()


def test_a_large_plane_is_cut_with_little_overlap():
    tiling = whole_frames((6000, 6000), "YX", (0, 1), (80, 80), False)
    tiling = tiling.refined(lambda tile: math.prod(tile) <= 4e6)
    assert math.prod(tiling.largest) <= 4e6
    assert tiling.overlap < 1.2
    assert math.prod(tiling.chunks) <= 2**20


def test_the_margin_follows_the_blur_and_not_the_array():
    psf = hd.psf.gaussian(sigma=(1, 4))
    down, across = margin(psf)
    assert across > down > 3
    assert margin(np.pad(psf, 200)) == (down, across)
    assert margin([psf, psf.T]) == (across, across)


@pytest.mark.parametrize(
    ("text", "size"),
    [("1GB", 1e9), ("1.5 gb", 1.5e9), ("800M", 8e8), ("2GiB", 2**31), ("2e9", 2e9), (5e8, 5e8)],
)
def test_sizes_are_read(text, size):
    assert memory_budget.in_bytes(text) == size


@pytest.mark.parametrize("text", ["lots", "", "4", "-1GB", "1,5GB", float("nan"), True])
def test_a_senseless_size_is_refused(text):
    with pytest.raises(hd.DeconvolutionError, match="such as 800MB"):
        memory_budget.in_bytes(text)


def test_the_margin_of_a_varying_psf_is_that_of_its_widest_kernel():
    kernels = [hd.psf.gaussian(sigma=sigma, shape=(33, 33)) for sigma in [(1, 4), (3, 1), (1, 1)]]
    assert margin(hd.VaryingPSF(kernels, y=[0, 10, 500])) == margin(kernels) != margin(kernels[0])


@pytest.mark.parametrize("seed", range(10))
def test_a_tile_at_one_face_ends_in_the_other_and_keeps_the_distance_between_them(seed):
    length, core, extra, pad = (
        np.random.default_rng(seed).integers((400, 30, 20, 8), (900, 90, 90, 60)).tolist()
    )
    tiling = Tiling((length,), (core,), (extra,), padding=((pad,),))
    for tile in tiling:
        pixels = np.concatenate([np.arange(length)[run] for run in tile.runs((length,))[0]])
        np.testing.assert_array_equal(pixels[tile.inner], np.arange(length)[tile.core])
        assert len(pixels) <= tiling.largest[0]
        assert (pixels[0] == 0) == (pixels[-1] == length - 1)
        assert pixels[0] > 0 or fast_length(len(pixels) + pad) == len(pixels) + pad
