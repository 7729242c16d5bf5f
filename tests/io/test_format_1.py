"""Results saved in format 1 must open in every later release. Never edit the record below."""

import json

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, io
from napari_hyperdeconv.model.optics import Optics

RECORD = """{"format_version": 1, "version": "0.1.0", "images": [
 {"name": "cell", "role": "restored", "axes": "XY", "file_axes": "XY", "shape": [3, 2],
  "spacing": [0.1, 0.2], "channel_names": ["DAPI"], "time_step": null, "header": null,
  "optics": [{"numerical_aperture": 1.4, "wavelength": 0.46}], "kernel_index": [],
  "report": {"method": "auto", "limit": {"$number": "Infinity"}}, "scale": 1.0, "clipped": 0,
  "placement": {"scale": [0.1, 0.2], "translate": [5.0, 6.0]}, "display": {"colormap": "blue"}},
 {"name": "cell PSF", "role": "psf", "axes": "YX", "file_axes": "YX", "shape": [2, 3],
  "spacing": null, "channel_names": null, "time_step": null, "header": null, "optics": [],
  "kernel_index": [0], "report": null, "scale": 1.0, "clipped": 0, "placement": null,
  "display": null}]}"""
PLANE = np.arange(6, dtype="float32").reshape(2, 3)
IMAGE_XML = (
    '<Image ID="Image:{0}"><Pixels ID="Pixels:{0}" DimensionOrder="XYZCT" Type="float" SizeX="3" '
    'SizeY="2" SizeZ="1" SizeC="1" SizeT="1"><Channel ID="Channel:{0}:0" SamplesPerPixel="1"/>'
    '<TiffData IFD="{0}" PlaneCount="1"/></Pixels></Image>'
)


def ome_tiff(folder, record):
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        f"{IMAGE_XML.format(0)}{IMAGE_XML.format(1)}<StructuredAnnotations>"
        '<CommentAnnotation ID="Annotation:0" Namespace="napari-hyperdeconv/record">'
        f"<Value>{record}</Value></CommentAnnotation></StructuredAnnotations></OME>"
    )
    options = {"description": xml, "metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(folder / "a.ome.tif", np.stack([PLANE, PLANE + 1]), **options)
    return folder / "a.ome.tif"


def ome_zarr(folder, record):
    root = zarr.open_group(
        folder / "a.ome.zarr", mode="w", attributes={"hyperdeconv": json.loads(record)}
    )
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1]}]}
    multiscale = {"axes": [{"name": a, "type": "space"} for a in "yx"], "datasets": [level]}
    for group, data in ((root, PLANE), (root.create_group("psf"), PLANE + 1)):
        group.create_array("0", data=data)
        group.attrs["ome"] = {"version": "0.5", "multiscales": [multiscale]}
    return folder / "a.ome.zarr"


def fits_file(folder, record):
    column = fits.Column("JSON", f"{len(record)}A", array=[record.replace("\n", " ")])
    parts = [
        fits.PrimaryHDU(PLANE.T, fits.Header({"HDAXES": "XY"})),
        fits.ImageHDU(PLANE + 1, fits.Header({"HDAXES": "YX"}), name="PSF"),
        fits.BinTableHDU.from_columns([column], name="HYPERDECONV"),
    ]
    fits.HDUList(parts).writeto(folder / "a.fits")
    return folder / "a.fits"


def imagej(folder, record, plane=PLANE, **options):
    alone = json.loads(record)
    del alone["images"][1:]
    notes = {"Info": "hyperdeconv = " + json.dumps(alone), "unit": "um" if options else "pixel"}
    tifffile.imwrite(folder / "a.tif", plane, imagej=True, metadata=notes, **options)
    return folder / "a.tif"


@pytest.mark.parametrize("make", [ome_tiff, ome_zarr, fits_file, imagej])
def test_format_1_opens(tmp_path, make):
    saved = io.read_result(make(tmp_path, RECORD))
    image = saved.restored
    assert (image.name, image.axes, image.spacing) == ("cell", "XY", (0.1, 0.2))
    assert (image.channel_names, image.optics) == (("DAPI",), (Optics(1.4, wavelength=0.46),))
    assert saved.report == {"method": "auto", "limit": np.inf}
    assert (saved.placement["translate"], image.display) == ([5, 6], {"colormap": "blue"})
    np.testing.assert_array_equal(image.data, PLANE.T)
    if make is not imagej:
        np.testing.assert_array_equal(saved.psf, [PLANE + 1])


@pytest.mark.parametrize("make", [ome_tiff, ome_zarr, fits_file, imagej])
def test_a_newer_format_asks_for_an_update(tmp_path, make):
    path = make(tmp_path, RECORD.replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(DeconvolutionError, match=r"newer .* format 99.*--upgrade"):
        io.read(path)


def test_a_result_cropped_elsewhere_opens_as_a_plain_image(tmp_path):
    with pytest.warns(DeconvolutionWarning, match="changed by another program"):
        image = io.read(imagej(tmp_path, RECORD, PLANE[:, :2]))
    assert (image.shape, image.report) == ((2, 2), None)


def test_a_voxel_size_corrected_elsewhere_wins(tmp_path):
    assert io.read(imagej(tmp_path, RECORD, resolution=(2, 4))).spacing == (0.5, 0.25)
