import tracemalloc

import dask.array as da
import numpy as np
import pytest
import tifffile
from astropy.io import fits

import napari_hyperdeconv as hd
from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, io
from napari_hyperdeconv.model.optics import Optics

REPORT = {"method": "auto", "warnings": ["5 µm < σ & more"], "limit": float("inf")}
NAMES = ("<GFP> & 'co'", 'µ "red"')
SHAPES = {
    "YX": (8, 9),
    "ZYX": (3, 8, 9),
    "YXC": (8, 9, 3),
    "TYXC": (2, 8, 9, 4),
    "ZYXC": (5, 8, 9, 2),
    "TZCYX": (2, 5, 3, 8, 9),
    "CTZYX": (1, 1, 5, 1, 9),
    "CZX": (2, 8, 9),
    "QRYX": (2, 3, 8, 9),
    "XYZ": (9, 8, 5),
}


@pytest.mark.parametrize("axes", SHAPES)
def test_any_axes_come_back(output, pixels, axes):
    data = pixels(*SHAPES[axes])
    spacing = tuple({"Z": 0.3, "Y": 0.2, "X": 0.1}[a] for a in axes if a in "ZYX")
    io.write(output, data, axes=axes, spacing=spacing, report=REPORT)
    image = io.read(output)
    assert (image.axes, image.spacing, image.report) == (axes, spacing, REPORT)
    assert image.data.dtype == np.float32
    np.testing.assert_array_equal(image.data, data)
    assert [path.name for path in output.parent.iterdir()] == [output.name]


@pytest.mark.parametrize("name", ["r.ome.tif", "r.ome.zarr", "r.fits"])
@pytest.mark.parametrize("form", ["one", "each", "cross"])
def test_a_whole_result_comes_back(tmp_path, pixels, name, form):
    data = pixels(2, 5, 8, 9)
    kernels = [pixels(3, 5, 5), pixels(1, 3, 3)]
    psf = {
        "one": kernels[0],
        "each": kernels,
        "cross": hd.CrossChannelPSF([kernels, kernels[::-1]]),
    }[form]
    placement = {"scale": [1, 0.3, 0.1, 0.1], "translate": [0, 1, 2, 3]}
    optics = (Optics(1.4, 1.515, 0.52, modality="confocal", pinhole=1.2), Optics(1.4, 1.515, 0.6))
    extras = {"zeta": data / 200, "residual": data - 100, "psf": psf, "placement": placement}
    io.write(
        tmp_path / name,
        data,
        axes="CZYX",
        spacing=(0.3, 0.1, 0.1),
        channel_names=NAMES,
        optics=optics,
        report=REPORT,
        **extras,
    )
    saved = io.read_result(tmp_path / name)
    assert (saved.report, saved.placement, saved.psf_spacing) == (
        REPORT,
        placement,
        (0.3, 0.1, 0.1),
    )
    assert (saved.restored.channel_names, saved.restored.optics) == (NAMES, optics)
    np.testing.assert_array_equal(io.read(tmp_path / name).data, data)
    np.testing.assert_array_equal(io.read(tmp_path / name, "zeta").data, data / 200)
    np.testing.assert_array_equal(saved.residual, data - 100)
    assert type(saved.psf) is type(psf)
    for found, given in zip(
        getattr(saved.psf, "kernels", saved.psf), getattr(psf, "kernels", psf), strict=True
    ):
        np.testing.assert_allclose(found, given, rtol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_integers_record_their_scale_and_what_was_clipped(output, lazy):
    data = np.array([[-3, -0.1, 0.8], [100.2, 40000, np.nan]], "float32")
    with pytest.warns(DeconvolutionWarning, match="3 pixels"):
        written = io.write(
            output, da.from_array(data, 2) if lazy else data, axes="YX", dtype="uint16", scale=2
        )
    image = io.read(output)
    assert (written.scale, written.clipped, image.scale, image.clipped) == (2, 3, 2, 3)
    stored = np.array([[0, 0, 2], [200, 65535, 0]])
    # FITS has its own word for a scale, which every reader undoes.
    np.testing.assert_array_equal(image.data, stored / 2 if output.suffix == ".fits" else stored)


@pytest.mark.parametrize(("peak", "scale"), [(4000, 1), (70000, 0.5), (0.9, 65536)])
def test_the_default_scale_clips_nothing(tmp_path, peak, scale):
    written = io.write(
        tmp_path / "a.ome.tif", np.full((2, 2), float(peak)), axes="YX", dtype="uint16"
    )
    assert (written.scale, written.clipped) == (scale, 0)
    assert tifffile.imread(written.path)[0, 0] == round(peak * scale)


@pytest.mark.parametrize("dtype", ["float32", "uint8"])
def test_a_lazy_result_is_computed_once(output, pixels, dtype):
    data, calls = np.rint(pixels(4, 20, 30)), []
    lazy = da.from_array(data, (3, 7, 11)).map_blocks(lambda b: calls.append(1) or b, meta=data[:0])
    extras = {} if ".ij" in output.name else {"residual": lazy - 1}
    io.write(output, lazy, axes="ZYX", dtype=dtype, **extras)
    assert len(calls) == lazy.npartitions
    np.testing.assert_array_equal(io.read(output).data, data)


def test_a_large_plane_is_streamed(output):
    import dask

    lazy = da.ones((5120, 4096), chunks=(512, 2048), dtype="float32").map_blocks(np.array)
    io.write(output, lazy[:9, :9], axes="YX")  # loads the libraries
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=2):
            io.write(output, lazy, axes="YX", overwrite=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < lazy.nbytes / 2
    assert io.read(output).data[-1, -1].compute() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "a.png"}, "End it with"),
        ({"format": "fits"}, r"End it with \.fits"),
        ({"format": "tif"}, "no format"),
        ({"path": "a.ij.tif", "zeta": np.ones((4, 5))}, "single image"),
        ({"axes": "ZYX"}, "do not fit the shape"),
        ({"spacing": (1, 0)}, "positive size"),
        ({"channel_names": ["a", "b"]}, "one a channel"),
        ({"zeta": np.ones((5, 4))}, "same run"),
        ({"dtype": "complex64"}, "cannot be written"),
        ({"scale": 2}, "integer type"),
        ({"data": np.ones((4, 5), complex)}, "real numbers"),
        ({"data": np.full((4, 5), 1e300)}, "cannot hold"),
        ({"report": {"a": object()}}, "cannot be stored"),
    ],
)
def test_senseless_requests(tmp_path, options, message):
    options = {"path": "a.ome.tif", "data": np.ones((4, 5)), "axes": "YX", **options}
    with pytest.raises(DeconvolutionError, match=message):
        io.write(tmp_path / options.pop("path"), **options)
    assert not list(tmp_path.iterdir())


def test_a_plain_tif_is_imagej_unless_it_must_hold_more(tmp_path):
    data = np.ones((4, 5))
    assert io.write(tmp_path / "a.tif", data, axes="YX").format == "imagej"
    assert io.write(tmp_path / "b.TIFF", data, axes="YX", residual=data).format == "ome-tiff"
    assert io.write(tmp_path / "c.tif", data, axes="YX", format="ome-tiff").format == "ome-tiff"


def test_scaled_integers_are_not_scaled_twice_when_saved_again(output):
    first, second = output, output.with_name("again.fits")
    io.write(first, np.full((4, 5), 0.25), axes="YX", dtype="uint8", scale=8)
    io.write_images(second, io.read_all(first))
    np.testing.assert_array_equal(fits.getdata(second), 0.25)


@pytest.mark.parametrize(
    "dtype",
    ["bool", "int8", "uint16", "int16", "int32", "uint32", "int64", "uint64", "float16", "float64"],
)
def test_without_a_dtype_every_value_is_kept_or_the_format_refused(output, dtype):
    kind = np.dtype(dtype).kind
    limits = None if kind == "b" else (np.finfo if kind == "f" else np.iinfo)(dtype)
    data = np.array([[limits.min, 1], [0, limits.max]] if limits else [[0, 1]] * 2, dtype)
    too_wide = {
        "r.ome.tif": ("int64", "uint64"),
        "r.ij.tif": ("int32", "uint32", "int64", "uint64", "float64"),
        "r.fits": ("uint64",),
    }
    if dtype in too_wide.get(output.name, ()):
        with pytest.raises(DeconvolutionError, match=f"keeps the {dtype} values"):
            io.write(output, data, axes="YX", dtype=None)
        if kind == "f":
            return
        data = data.clip(0, 2**24)
    io.write(output, data, axes="YX", dtype=None)
    assert np.asarray(io.read(output).data).tolist() == data.tolist()


def test_an_array_that_lives_on_a_cluster(tmp_path, pixels):
    from distributed import Client

    data = np.rint(pixels(3, 20, 30))
    local = {"processes": False, "n_workers": 1, "protocol": "tcp", "host": "127.0.0.1"}
    local["memory_limit"] = 0  # it would count what earlier tests have left in this process
    with Client(dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0", **local):
        held = da.from_array(data, (2, 7, 11)).persist()
        for name, dtype in (("a.ome.tif", "float32"), ("a.zarr", "float32"), ("a.fits", "uint8")):
            io.write(tmp_path / name, held, axes="ZYX", residual=held - 1, dtype=dtype)
            saved = io.read_result(tmp_path / name)
            for found, given in ((saved.restored.data, data), (saved.residual, data - 1)):
                np.testing.assert_array_equal(found.compute(scheduler="synchronous"), given)


def test_our_own_result_says_that_it_is_deconvolved(output, pixels):
    io.write(output, pixels(8, 9), axes="YX")
    assert io.read(output).cautions == ()
    io.write(output, pixels(8, 9), axes="YX", report=REPORT, overwrite=True)
    result = io.read(output)
    io.write(output.with_name("copy.tif"), result.data, axes="YX", like=result)
    for image in (result, io.read(output.with_name("copy.tif"))):
        assert "already been deconvolved" in image.cautions[0]


def test_no_absolute_path_is_saved(output, pixels):
    near, far = output.parent / "psfs" / "a.tif", "/Volumes/lab/b.tif"
    inputs = {"psf": [str(near), far, "none"], "mask": r"C:\Users\me\mask.tif"}
    io.write(output, pixels(8, 9), axes="YX", report={"inputs": inputs})
    saved = io.read(output).report["inputs"]
    assert saved == {"psf": ["psfs/a.tif", "b.tif", "none"], "mask": "mask.tif"}
