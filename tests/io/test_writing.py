import json
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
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


@pytest.mark.parametrize("axes", ["TZCYX", "YXC"])
def test_ome_tiff_by_other_readers(tmp_path, pixels, axes):
    import ome_types

    path, data = tmp_path / "a<&µ.ome.tif", pixels(*SHAPES[axes])
    spacing = (0.3, 0.2, 0.1) if "Z" in axes else (0.2, 0.1)
    optics = [Optics(1.4, 1.515, 0.52, 0.488, modality="confocal")] * 3
    io.write(
        path,
        data,
        axes=axes,
        spacing=spacing,
        channel_names=(*NAMES, "bell\a"),
        optics=optics,
        zeta=data / 200,
        psf=np.ones((3, 3)),
        report=REPORT,
    )
    with tifffile.TiffFile(path) as file:
        np.testing.assert_array_equal(file.series[0].asarray(), data)
        np.testing.assert_array_equal(file.series[1].asarray(), data / 200)
        assert file.series[0].axes == axes.replace("YXC", "YXS")
        ome = ome_types.from_xml(file.ome_metadata, validate=True)
    assert [image.name for image in ome.images] == ["a<&µ", "a<&µ ζ", "a<&µ PSF"]
    described = ome.images[0].pixels
    assert (described.physical_size_x, described.physical_size_x_unit.value) == (0.1, "µm")
    assert ome.instruments[0].objectives[0].lens_na == 1.4
    if "Z" in axes:
        assert [channel.name for channel in described.channels[:2]] == list(NAMES)
        assert described.channels[0].emission_wavelength == 520


def test_imagej_by_tifffile(tmp_path, pixels):
    data = pixels(2, 5, 8, 9)
    io.write(
        tmp_path / "a.tif",
        data,
        axes="CZYX",
        spacing=(0.3, 0.2, 0.1),
        channel_names=NAMES,
        format="imagej",
    )
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        notes = file.imagej_metadata
        assert (file.series[0].axes, file.pages[0].resolution) == ("ZCYX", (10, 5))
        np.testing.assert_array_equal(file.asarray(), data.swapaxes(0, 1))
    assert (notes["spacing"], notes["unit"], notes["Labels"][:2]) == (0.3, "um", list(NAMES))


def test_ome_zarr_by_a_validator(tmp_path, pixels):
    import yaozarrs

    path, data = tmp_path / "a.ome.zarr", pixels(2, 2, 601, 40)
    io.write(path, data, axes="ZCYX", spacing=(0.3, 0.2, 0.1), zeta=data / 200, report=REPORT)
    yaozarrs.validate_zarr_store(path)
    yaozarrs.validate_zarr_store(path / "zeta")
    group = zarr.open_group(path, mode="r")
    (multiscale,) = group.attrs["ome"]["multiscales"]
    assert [axis["name"] for axis in multiscale["axes"]] == list("czyx")
    assert [group[d["path"]].shape[-2:] for d in multiscale["datasets"]] == [
        (601, 40),
        (301, 20),
        (151, 10),
    ]
    scale, shift = multiscale["datasets"][1]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([1, 0.3, 0.4, 0.2], [0, 0, 0.1, 0.05])
    means = data.swapaxes(0, 1)[:, :, :600].reshape(2, 2, 300, 2, 20, 2).mean(axis=(3, 5))
    np.testing.assert_allclose(group["1"][:, :, :300], means, rtol=1e-6)
    assert "Infinity," not in (path / "zarr.json").read_text()


@pytest.mark.parametrize("detour", [False, True])
def test_fits_keeps_header_and_wcs(tmp_path, pixels, detour):
    from astropy.wcs import WCS

    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval, sky.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [83, -5], [-1e-4, 1e-4]
    header = sky.to_header()
    header.update(OBJECT="M42 <core> & more", BUNIT="adu", HISTORY="flat-fielded")
    fits.writeto(tmp_path / "in.fits", pixels(8, 9, dtype="uint16"), header, checksum=True)
    image = io.read(tmp_path / "in.fits")
    if detour:
        io.write(tmp_path / "via.ome.tif", image.data, axes="YX", like=image)
        image = io.read(tmp_path / "via.ome.tif")
    data = pixels(8, 9) - 100
    io.write(tmp_path / "µ.fits", data, axes="YX", like=image, report=REPORT, zeta=data / 200)
    with fits.open(tmp_path / "µ.fits", checksum=True, memmap=False) as file:
        file.verify("exception")
        np.testing.assert_array_equal(file[0].data, data)
        kept = file[0].header
        assert (kept["OBJECT"], kept["HISTORY"][0], kept["HDNAME"]) == (
            header["OBJECT"],
            "flat-fielded",
            r"\xb5",
        )
        assert "BUNIT" not in file["ZETA"].header
        for hdu in file[:2]:
            assert WCS(hdu.header).pixel_to_world_values(2, 3) == sky.pixel_to_world_values(2, 3)
        assert json.loads(file["HYPERDECONV"].data["JSON"][0])["images"][0]["name"] == "µ"


def test_fits_keeps_the_tables_of_a_distortion(tmp_path, pixels):
    from astropy.wcs import WCS, DistortionLookupTable

    sky = WCS(naxis=2)
    sky.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    sky.cpdis1 = sky.cpdis2 = DistortionLookupTable(pixels(4, 4) / 200, (1, 1), (1, 1), (3, 3))
    source = sky.to_fits()
    source[0].data = pixels(8, 9)
    source.writeto(tmp_path / "in.fits")
    image = io.read(tmp_path / "in.fits")
    io.write(tmp_path / "r.fits", image.data, axes="YX", like=image)
    with fits.open(tmp_path / "r.fits", memmap=False) as file:
        np.testing.assert_array_equal(
            WCS(file[0].header, file).pix2foc(2, 3, 0), sky.pix2foc(2, 3, 0)
        )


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

    lazy = da.ones((7000, 7000), chunks=500, dtype="float32").map_blocks(np.array)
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


@pytest.mark.parametrize("name", ["r.ome.tif", "r.tif"])
def test_the_layouts_for_more_than_4_gb(tmp_path, pixels, monkeypatch, name):
    monkeypatch.setattr("napari_hyperdeconv.io.formats.tiff.writer._CLASSIC_LIMIT", 100)
    data = pixels(5, 8, 9)
    io.write(tmp_path / name, data, axes="ZYX", report=REPORT)
    with tifffile.TiffFile(tmp_path / name) as file:
        assert file.is_bigtiff if ".ome" in name else len(file.pages) == 1
        np.testing.assert_array_equal(file.asarray(), data)
    np.testing.assert_array_equal(io.read(tmp_path / name).data, data)


def test_scaled_integers_are_not_scaled_twice_when_saved_again(output):
    first, second = output, output.with_name("again.fits")
    io.write(first, np.full((4, 5), 0.25), axes="YX", dtype="uint8", scale=8)
    io.write_images(second, io.read_all(first))
    np.testing.assert_array_equal(fits.getdata(second), 0.25)
