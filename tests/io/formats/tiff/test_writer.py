import numpy as np
import pytest
import tifffile

from napari_hyperdeconv import io
from napari_hyperdeconv.model.optics import Optics

NAMES = ("<GFP> & 'co'", 'µ "red"')
REPORT = {"method": "auto", "warnings": ["5 µm < σ & more"]}
SHAPES = {"TZCYX": (2, 5, 3, 8, 9), "YXC": (8, 9, 3)}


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


@pytest.mark.parametrize("name", ["r.ome.tif", "r.tif"])
def test_the_layouts_for_more_than_4_gb(tmp_path, pixels, monkeypatch, name):
    monkeypatch.setattr("napari_hyperdeconv.io.formats.tiff.writer._CLASSIC_LIMIT", 100)
    data = pixels(5, 8, 9)
    io.write(tmp_path / name, data, axes="ZYX", report=REPORT)
    with tifffile.TiffFile(tmp_path / name) as file:
        assert file.is_bigtiff if ".ome" in name else len(file.pages) == 1
        np.testing.assert_array_equal(file.asarray(), data)
    np.testing.assert_array_equal(io.read(tmp_path / name).data, data)


@pytest.mark.parametrize(
    ("stated", "modality"),
    [
        ("WideField", "widefield"),
        ("LaserScanningConfocalMicroscopy", "confocal"),
        ("SpinningDiskConfocal", "spinning-disc"),
        ("MultiPhotonMicroscopy", "two-photon"),
        ("SPIM", "light-sheet"),
        ("TIRF", "tirf"),
        ("STED", "sted"),
        ("StructuredIllumination", "sim"),
    ],
)
def test_a_stated_mode_is_named_and_kept(tmp_path, pixels, stated, modality):
    notes = {"axes": "YX", "Channel": {"AcquisitionMode": stated}}
    tifffile.imwrite(tmp_path / "a.ome.tif", pixels(8, 9), metadata=notes)
    image = io.read(tmp_path / "a.ome.tif")
    assert image.optics[0].modality == modality
    io.write(tmp_path / "b.ome.tif", image.data, axes="YX", like=image)
    assert f'AcquisitionMode="{stated}"' in tifffile.tiffcomment(tmp_path / "b.ome.tif")
