import json

import numpy as np
import pytest
from astropy.io import fits

from napari_hyperdeconv import DeconvolutionWarning, io


def test_fits_scaling_and_blanks(tmp_path):
    hdu = fits.PrimaryHDU(np.array([[1, 2], [-9, 4]], "int16"))
    hdu.header.update(BSCALE=0.5, BZERO=10, BLANK=-9)
    hdu.writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(io.read(tmp_path / "a.fits").data, [[10.5, 11], [np.nan, 12]])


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
    io.write(
        tmp_path / "µ.fits", data, axes="YX", like=image, report={"method": "auto"}, zeta=data / 200
    )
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


def read_with(tmp_path, data, **cards):
    fits.writeto(tmp_path / "a.fits", data, fits.Header(cards))
    return io.read(tmp_path / "a.fits")


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
def test_every_type_keeps_its_extremes(tmp_path, name, dtype):
    limits = (np.finfo if "f" in dtype else np.iinfo)(dtype)
    values = np.array([[limits.min, 0], [1, limits.max]], dtype)
    fits.writeto(tmp_path / name, values)
    np.testing.assert_array_equal(np.asarray(io.read(tmp_path / name).data), values, strict=True)


@pytest.mark.parametrize(
    "cards",
    [
        {"CDELT1": -0.1, "CDELT2": 0.2},
        {"CDELT1": 1.0, "CDELT2": 1.0, "PC1_1": 0.1, "PC2_2": 0.2},
        {"PC1_1": 0.1, "PC2_2": 0.2},
        {"CDELT1": 0.1, "CDELT2": 0.1, "PC1_1": 0.6, "PC2_1": 0.8, "PC1_2": -1.6, "PC2_2": 1.2},
        {"CD1_1": 0.06, "CD2_1": 0.08, "CD1_2": -0.16, "CD2_2": 0.12, "CDELT1": 7.0},
        {"CD1_2": 0.2, "CD2_1": 0.1},
        {"CDELT1": 0.1, "CDELT2": 200.0, "CUNIT2": "nm"},
    ],
)
def test_the_voxel_size_follows_the_whole_matrix(tmp_path, pixels, cards):
    image = read_with(tmp_path, pixels(8, 9), **{"CUNIT1": "um", "CUNIT2": "um", **cards})
    assert image.spacing == pytest.approx((0.2, 0.1))


def test_angles_are_no_voxel_size(tmp_path, pixels):
    assert read_with(tmp_path, pixels(8, 9), CUNIT1="deg", CD1_1=0.1, CD2_2=0.1).voxel_size == {}


@pytest.mark.parametrize(
    ("planes", "cards", "axes", "guessed"),
    [
        (3, {}, "CYX", True),
        (3, {"CTYPE3": "RGB"}, "CYX", False),
        (3, {"COLORSPC": "RGB", "BAYERPAT": "RGGB"}, "CYX", False),
        (3, {"CTYPE3": "Z"}, "ZYX", False),
        (3, {"CTYPE3": "TIME"}, "TYX", False),
        (5, {}, "ZYX", True),
    ],
)
def test_three_planes_are_colours_unless_the_header_says_otherwise(
    tmp_path, pixels, planes, cards, axes, guessed
):
    image = read_with(tmp_path, pixels(planes, 8, 9), **cards)
    assert (image.axes, image.axes_guessed, image.bayer) == (axes, guessed, None)


@pytest.mark.parametrize("card", ["BAYERPAT", "COLORTYP"])
def test_a_bayer_mosaic_is_named_and_stays_one(tmp_path, pixels, card):
    with pytest.warns(DeconvolutionWarning, match=r"Bayer mosaic \(GRBG\)"):
        image = read_with(tmp_path, pixels(8, 10), **{card: "GRBG"})
    io.write(tmp_path / "b.ome.tif", image.data, axes="YX", like=image)
    assert io.read_all(tmp_path / "b.ome.tif")[0].bayer == "GRBG"


@pytest.mark.parametrize(
    ("card", "text", "said"),
    [
        ("HISTORY", "Lucy-Richardson, 20 iterations", True),
        ("HISTORY", "Deconvolution (RL) with /home/me/psf.fits", True),
        ("HISTORY", "flat-fielded", False),
        ("COMMENT", "suitable for deconvolution", False),
        ("OBSERVER", "Lucy Richardson", False),
    ],
)
def test_an_earlier_deconvolution(tmp_path, pixels, card, text, said):
    image = read_with(tmp_path, pixels(8, 9), **{card: text})
    assert len(image.cautions) == said
    assert "/home" not in str(image.cautions)


@pytest.mark.parametrize(
    "card",
    [
        b"OBJECT  = 'no end",
        b"CDELT1  = 1.0.0",
        b"CTYPE3  = unquoted words",
        b"TEMP    = '-10 \xb0C'",
        b"lower   = 1",
        b"no equals sign here",
        b"TAB     = 'a\tb'",
        b"BLANK   = 'none'",
        b"\0" * 80,
    ],
)
@pytest.mark.parametrize("padded", [True, False])
def test_an_untidy_header_is_no_damage(tmp_path, pixels, card, padded):
    stack, path = pixels(5, 8, 9, dtype="int16"), tmp_path / "a.fits"
    fits.writeto(path, stack, fits.Header({"MARK": 1}))
    content = bytearray(path.read_bytes())
    at = content.index(b"MARK")
    content[at : at + 80] = card.ljust(80)
    path.write_bytes(content if padded else content[: 2880 + stack.nbytes])
    image = io.read(path)
    io.write(tmp_path / "b.fits", image.data, axes=image.axes, like=image)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "b.fits"), stack)


def test_a_third_axis_without_a_name_is_depth_if_all_three_are_lengths(tmp_path, pixels):
    steps = {"CDELT1": 0.1, "CDELT2": 0.2, "CDELT3": 0.3}
    units = {f"CUNIT{n}": "um" for n in (1, 2, 3)}
    fits.writeto(tmp_path / "a.fits", pixels(3, 6, 8), fits.Header(steps | units))
    image = io.read(tmp_path / "a.fits")
    assert (image.axes, image.spacing, image.axes_guessed) == ("ZYX", (0.3, 0.2, 0.1), False)
