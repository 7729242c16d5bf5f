import struct

import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, io
from napari_hyperdeconv.model.optics import Optics


def write_lif(path, stored, sizes, tags=(0,), settings=""):
    """`sizes` are by Leica's number for each dimension, and `tags` name the colours."""
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="8" Min="0" Max="255" '
        f'IsLUTInverted="0" BytesInc="{i}" BitInc="0" Unit="" '
        'NameOfMeasuredQuantity="" LUTName=""/>'
        for i, tag in enumerate(tags)
    )
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{n}" Origin="0" '
        f'Length="{(n - 1) * 2e-7}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
        for number, n, stride in zip(sizes, sizes.values(), stored.strides, strict=False)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="file"><Children><Element Name="scan">'
        f"<Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}"
        f"</Dimensions></ImageDescription>{settings}</Image></Data>"
        f'<Memory Size="{stored.nbytes}" '
        'MemoryBlockID="B"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, stored.nbytes, 0x2A, 1) + b"B\0"
    path.write_bytes(head + block + stored.tobytes())


@pytest.mark.parametrize("padding", [0, 3])
def test_lif_tile_scans_and_padded_rows(tmp_path, pixels, padding):
    tiles = pixels(2, 5, 8, 9, dtype="uint8")
    stored = np.pad(tiles, [(0, 0)] * 3 + [(0, padding)])
    write_lif(tmp_path / "a.lif", stored, {10: 2, 3: 5, 2: 8, 1: 9})
    image = io.read(tmp_path / "a.lif", "scan tile 2")
    assert (image.axes, image.spacing) == ("ZYX", (0.2, 0.2, 0.2))
    np.testing.assert_array_equal(image.data, tiles[1])


def test_lif_colour(tmp_path, pixels):
    picture = pixels(5, 8, 9, 3, dtype="uint8")
    write_lif(tmp_path / "a.lif", picture[..., ::-1].copy(), {3: 5, 2: 8, 1: 9}, tags=(3, 2, 1))
    image = io.read(tmp_path / "a.lif")
    assert image.axes == "ZYXC"
    np.testing.assert_array_equal(image.data, picture)


@pytest.mark.parametrize(
    ("sted", "laser", "modality"), [(0, 488, "confocal"), (1, 488, "sted"), (0, 920, "two-photon")]
)
def test_the_scanners_mode(tmp_path, pixels, sted, laser, modality):
    settings = (
        f'<ATLConfocalSettingDefinition NumericalAperture="1.4" IsSTEDActive="{sted}">'
        f'<LaserLineSetting LaserLine="{laser}" IntensityDev="5"/>'
        '<Detector IsActive="1" Channel="1"/>'
        '<MultiBand Channel="1" LeftWorld="500" RightWorld="540"/></ATLConfocalSettingDefinition>'
    )
    write_lif(tmp_path / "a.lif", pixels(8, 9, dtype="uint8"), {2: 8, 1: 9}, settings=settings)
    assert io.read(tmp_path / "a.lif").optics == (
        Optics(1.4, None, 0.52, laser / 1000, modality=modality),
    )


def test_more_pixels_than_the_block_holds(tmp_path, pixels):
    write_lif(tmp_path / "a.lif", pixels(8, 9, dtype="uint8"), {2: 2_000_000_000, 1: 9})
    with pytest.raises(DeconvolutionError, match="72 bytes cannot hold"):
        io.read(tmp_path / "a.lif")
