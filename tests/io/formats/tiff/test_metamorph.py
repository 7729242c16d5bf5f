import numpy as np
import pytest
import tifffile

from napari_hyperdeconv import io
from napari_hyperdeconv.model.optics import Optics


def write_planes(path, planes):
    shared = {
        "spatial-calibration-state": "on",
        "spatial-calibration-x": 0.1,
        "spatial-calibration-y": 0.2,
        "spatial-calibration-units": "um",
        "_MagNA_": 0.95,
        "_MagRI_": 1,
        "wavelength": 452,
        "z-position": 10,
    }
    with tifffile.TiffWriter(path) as file:
        for plane in planes:
            props = (
                f'<prop id="{k}" type="string" value="{v}"/>' for k, v in (shared | plane).items()
            )
            xml = f"<MetaData><PlaneInfo>{''.join(props)}</PlaneInfo></MetaData>"
            file.write(np.ones((8, 9), "u2"), description=xml, software="MetaSeries", metadata=None)
    return io.read(path)


def test_a_plane_states_its_pixels_and_optics(tmp_path):
    image = write_planes(tmp_path / "a.tif", [{"IXConfocal Module Disk": "IN - 60 um pinhole"}])
    assert image.spacing == (0.2, 0.1)
    assert image.optics == (Optics(0.95, 1.0, 0.452, modality="spinning-disc"),)


def test_a_calibration_that_is_off_is_none(tmp_path):
    assert write_planes(tmp_path / "a.tif", [{"spatial-calibration-state": "off"}]).spacing is None


@pytest.mark.parametrize(
    ("key", "values", "axes", "spacing"),
    [
        ("z-position", (10, 10.5, 11), "ZYX", (0.5, 0.2, 0.1)),
        ("z-position", (10, 10, 10), "TYX", (0.2, 0.1)),
        ("wavelength", (452, 520), "CYX", (0.2, 0.1)),
    ],
)
def test_what_changes_between_planes_names_their_axis(tmp_path, key, values, axes, spacing):
    image = write_planes(tmp_path / "a.tif", [{key: value} for value in values])
    assert (image.axes, image.spacing) == (axes, spacing)
