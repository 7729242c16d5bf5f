import pickle

import numpy as np
import pytest
import tifffile

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, io
from napari_hyperdeconv.model.optics import Optics

LAYOUTS = {
    "plain": {},
    "big-endian": {"byteorder": ">"},
    "bigtiff": {"bigtiff": True},
    "deflate": {"compression": "zlib", "predictor": True, "rowsperstrip": 7},
    "lzw": {"compression": "lzw", "byteorder": ">"},
    "tiles": {"tile": (16, 32)},
    "zstd-tiles": {"tile": (32, 16), "compression": "zstd"},
    "volume-tiles": {"tile": (2, 16, 16), "volumetric": True},
    "no-metadata": {"metadata": None, "compression": "packbits"},
    "ome": {"ome": True, "metadata": {"axes": "ZYX"}, "compression": "zlib"},
    "imagej": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "imagej-one-page": {"imagej": True, "metadata": {"axes": "ZYX"}, "truncate": True},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_lazy_picklable_and_holds_no_file(tmp_path, pixels, open_under, layout):
    stack = pixels(6, 45, 70, dtype="uint16")
    tifffile.imwrite(tmp_path / "a.tif", stack, **LAYOUTS[layout])
    image = io.read(tmp_path / "a.tif")
    assert image.axes == "ZYX"
    assert image.spacing is None
    copy = pickle.loads(pickle.dumps(image.data))
    np.testing.assert_array_equal(copy.compute(), stack)
    np.testing.assert_array_equal(copy[1:4, 13:40:3, ::-1], stack[1:4, 13:40:3, ::-1])
    assert not open_under(tmp_path)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kept", [0.002, 0.3, 0.6, 0.93])
def test_a_cut_file_is_refused_when_opened(tmp_path, pixels, layout, kept):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, pixels(6, 45, 70, dtype="uint16"), **LAYOUTS[layout])
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(DeconvolutionError, match="truncated"):
        io.read(path)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("shape", "planar", "axes"), [((20, 30, 3), "contig", "YXC"), ((3, 20, 30), "separate", "CYX")]
)
def test_colour(tmp_path, pixels, compression, shape, planar, axes):
    picture = pixels(*shape, dtype="uint8")
    options = {"photometric": "rgb", "planarconfig": planar, "compression": compression}
    tifffile.imwrite(tmp_path / "a.tif", picture, **options)
    image = io.read(tmp_path / "a.tif")
    assert image.axes == axes
    np.testing.assert_array_equal(image.data, picture)


def test_a_window_of_a_large_plane_decodes_only_its_own_tiles(tmp_path):
    plane = np.add.outer(np.arange(2100), np.arange(2100)).astype("uint8")
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, plane, tile=(256, 256), compression="zlib")
    with tifffile.TiffFile(path) as file:
        last = file.pages[0].dataoffsets[-1]
    with path.open("r+b") as file:
        file.seek(last)
        file.write(b"spoilt")
    data = io.read(path).data
    np.testing.assert_array_equal(data[900:1100, 1000:1300], plane[900:1100, 1000:1300])
    with pytest.raises(DeconvolutionError, match="damaged"):
        data[-5:, -5:].compute()


def test_a_file_replaced_after_opening_is_noticed(tmp_path, pixels):
    tifffile.imwrite(tmp_path / "a.tif", pixels(8, 9))
    data = io.read(tmp_path / "a.tif").data
    tifffile.imwrite(tmp_path / "a.tif", pixels(18, 9))
    with pytest.raises(DeconvolutionError, match="changed since it was opened"):
        data.compute()


def test_ome_calibration_channels_and_optics(tmp_path, pixels):
    from ome_types import model

    channel = {"emission_wavelength": 0.52, "emission_wavelength_unit": "µm", "name": "GFP"}
    described = model.Pixels(
        dimension_order="XYCZT",
        type="uint8",
        **{"size_x": 9, "size_y": 8, "size_z": 5, "size_c": 2, "size_t": 1},
        **{"physical_size_x": 110, "physical_size_x_unit": "nm", "physical_size_y": 0.12},
        physical_size_z=0.3,
        channels=[
            model.Channel(**channel, acquisition_mode="SpinningDiskConfocal"),
            model.Channel(emission_wavelength=610, excitation_wavelength=561, fluor="mCherry"),
        ],
        tiff_data_blocks=[model.TiffData(plane_count=10)],
    )
    lenses = [model.Objective(lens_na=0.3), model.Objective(lens_na=1.2, immersion="Water")]
    ome = model.OME(
        instruments=[model.Instrument(objectives=lenses)],
        images=[model.Image(pixels=described, objective_settings={"id": lenses[1].id})],
    )
    stack = pixels(5, 2, 8, 9, dtype="uint8")
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, description=ome.to_xml().encode(), ome=False)
    image = io.read(tmp_path / "a.ome.tif")
    assert (image.axes, image.spacing) == ("ZCYX", (0.3, 0.12, 0.11))
    assert image.channel_names == ("GFP", "mCherry")
    assert image.optics == (
        Optics(1.2, 1.333, 0.52, modality="spinning-disc"),
        Optics(1.2, 1.333, 0.61, 0.561),
    )


@pytest.mark.parametrize(
    ("dots", "unit", "spacing"),
    [(72, "inch", None), (118.11, "centimeter", None), (1e5, "centimeter", (0.1, 0.1))],
)
def test_a_printers_resolution_is_no_calibration(tmp_path, pixels, dots, unit, spacing):
    tifffile.imwrite(tmp_path / "a.tif", pixels(8, 9), resolution=(dots, dots), resolutionunit=unit)
    assert io.read(tmp_path / "a.tif").spacing == spacing


def test_a_missing_z_step_is_not_invented(tmp_path, pixels):
    notes = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(tmp_path / "a.ome.tif", pixels(5, 8, 9), metadata=notes)
    with pytest.warns(DeconvolutionWarning, match="nothing for Z"):
        image = io.read(tmp_path / "a.ome.tif")
    assert (image.spacing, image.voxel_size) == (None, {"Y": 0.1, "X": 0.1})


def test_choosing_among_several_images(tmp_path, pixels):
    path = tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path) as file:
        for name, size in (("left", 8), ("Right", 12)):
            notes = {"Name": name, "PhysicalSizeX": size, "PhysicalSizeY": size}
            file.write(pixels(size, 9), metadata=notes)
    assert io.list_images(path) == ["left", "Right"]
    with pytest.warns(DeconvolutionWarning, match=r"1: Right \(12×9\)"):
        assert io.read(path).name == "left"
    for choice in (1, "1", "Right", "right"):
        assert io.read(path, choice).spacing == (12, 12)
    with pytest.raises(DeconvolutionError, match="no image 2"):
        io.read(path, 2)


def _spread_over_files(folder, stack, companion):
    names = [f"part{z}.ome.tif" for z in range(len(stack))]
    ids = [f"urn:uuid:00000000-0000-0000-0000-00000000000{z}" for z in range(len(stack))]
    head = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
    body = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="9" '
        f'SizeY="8" SizeZ="{len(stack)}" SizeC="1" SizeT="1"><Channel ID="Channel:0"/>'
        + "".join(
            f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
            f'<UUID FileName="{name}">{ids[z]}</UUID></TiffData>'
            for z, name in enumerate(names)
        )
        + "</Pixels></Image></OME>"
    )
    master = "set.companion.ome" if companion else names[0]
    if companion:
        (folder / master).write_text(f"{head}>{body}")
    for name, uuid, plane in zip(names, ids, stack, strict=True):
        pointer = f'<BinaryOnly MetadataFile="{master}" UUID="{ids[0]}"/></OME>'
        xml = f'{head} UUID="{uuid}">{body if name == master else pointer}'
        tifffile.imwrite(folder / name, plane, description=xml, metadata=None)
    return [folder / name for name in names]


@pytest.mark.parametrize("companion", [False, True])
def test_one_image_over_several_files(tmp_path, pixels, open_under, companion):
    stack = pixels(3, 8, 9, dtype="uint8")
    files = _spread_over_files(tmp_path, stack, companion)
    for way_in in (*files, tmp_path):
        image = io.read(way_in)
        np.testing.assert_array_equal(image.data, stack)
        assert image.files == tuple(files)
    assert not open_under(tmp_path)
    files[2].unlink()
    with pytest.raises(DeconvolutionError, match="lacks 1 of its planes"):
        io.read(files[0])


def test_a_pyramid_gives_its_largest_level(tmp_path, pixels):
    plane = pixels(64, 96)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(plane, subifds=1, tile=(32, 32))
        file.write(plane[::2, ::2], subfiletype=1, tile=(32, 32))
    image = io.read(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(image.data, plane)
    np.testing.assert_array_equal(image.levels[0], plane[::2, ::2])


@pytest.mark.parametrize("note", ["R&D", "bell\a"])
def test_untidy_ome_xml_is_mended(tmp_path, pixels, note):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, pixels(5, 8, 9), metadata={"axes": "TYX", "Name": "MARK"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("MARK", note))
    assert io.read(path).axes == "TYX"


def test_broken_ome_xml_does_not_keep_the_pixels_shut(tmp_path, pixels):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, pixels(5, 8, 9), metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("</Pixels>", ""))
    with pytest.warns(DeconvolutionWarning, match="passed over"):
        np.testing.assert_array_equal(io.read(path).data, pixels(5, 8, 9))


def test_an_unknown_compression_is_named_and_not_called_damage(tmp_path, pixels):
    tifffile.imwrite(tmp_path / "a.tif", pixels(8, 9), compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32809)
    with pytest.raises(
        DeconvolutionError, match="cannot be read here: the compression THUNDERSCAN"
    ):
        io.read(tmp_path / "a.tif")
