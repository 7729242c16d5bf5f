import pickle
import shutil

import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, io

KNOWN = {
    "formats/cluster.nd2": ("TZCYX", (0.5, 0.1678, 0.1678), 0.95),
    "formats/CD_s_1_t_3_c_2_z_5.czi": ("TCZYX", (0.32, 0.0906, 0.0906), 1.2),
    "formats/toxo.dv": ("CZYX", (0.3, 0.1326, 0.1326), 1.35),
    "formats/xz-example.lif": ("TCZX", (0.1403, 0.1403), 1.3),
    "formats/multi-channel-z-series.ome.tif": ("CZYX", None, None),
    "formats/ome_multifile": ("ZYX", None, None),
    "formats/hela-cells.tif": ("YXC", (0.0515, 0.0515), None),
    "formats/multi.fits": ("YX", None, None),
    "formats/ngff_v04.ome.zarr": ("CYX", None, None),
    "formats/ngff_v05.ome.zarr": ("CYX", None, None),
    "microscopy/dapi_001.tif": ("ZYX", None, None),
    "microscopy/pollen.tif": ("ZYX", None, None),
    "psfs/born_wolf_dapi.tif": ("ZYX", (0.3, 0.13, 0.13), None),
    "psfs/psfgen1.tif": ("ZYX", (0.25, 0.1, 0.1), None),
    "psfs/delft_zstack": ("ZYX", (0.3, 0.108, 0.108), 0.95),
    "photos/landsat7_RGB.byte.tif": ("YXC", None, None),
}


@pytest.mark.parametrize("name", KNOWN)
def test_axes_spacing_and_aperture(real_data, open_under, name):
    axes, spacing, aperture = KNOWN[name]
    image = io.read(real_data / name, 0)
    assert image.axes == axes
    assert image.spacing == (spacing and pytest.approx(spacing, rel=4e-3))
    assert image.optics[0].numerical_aperture == aperture
    assert np.ptp(pickle.loads(pickle.dumps(image.data)).compute().astype(float)) > 0
    assert not open_under(real_data)


def test_pixels_are_those_of_each_formats_own_library(real_data):
    import czifile
    import liffile
    import mrc
    import nd2
    import tifffile
    from astropy.io import fits

    whole = {
        "cluster.nd2": nd2.imread,
        "CD_s_1_t_3_c_2_z_5.czi": czifile.imread,
        "toxo.dv": mrc.imread,
        "xz-example.lif": liffile.imread,
        "multi-channel-z-series.ome.tif": tifffile.imread,
        "hela-cells.tif": tifffile.imread,
        "multi.fits": fits.getdata,
    }
    for name, read in whole.items():
        path = real_data / "formats" / name
        np.testing.assert_array_equal(io.read(path, 0).data, np.squeeze(read(str(path))), name)


def test_optics_suffice_for_a_psf(real_data):
    green, red = io.read(real_data / "formats/cluster.nd2").optics
    assert (green.immersion_index, green.modality) == (1.0, "confocal")
    assert (green.excitation_wavelength, green.wavelength, red.wavelength) == (0.488, 0.525, 0.7)
    assert green.pinhole == pytest.approx(38.3 / 60 / (1.22 * 0.525 / 0.95), rel=1e-3)
    deltavision = io.read(real_data / "formats/toxo.dv").optics
    assert [(o.wavelength, o.immersion_index) for o in deltavision] == [
        (0.525, 1.515),
        (0.632, 1.515),
    ]


def test_an_xzy_scan_is_turned_to_zyx(real_data):
    import liffile

    path = real_data / "formats/xz-example.lif"
    assert io.list_images(path) == ["xzt", "xzy", "xz"]
    image = io.read(path, "xzy")
    assert image.spacing == pytest.approx((0.1403, 0.229, 0.1403), rel=1e-3)
    np.testing.assert_array_equal(image.data, liffile.imread(path, 1).transpose(1, 2, 0, 3))


@pytest.mark.parametrize("name", [n for n in KNOWN if "." in n and not n.endswith("zarr")])
@pytest.mark.parametrize("kept", [0.001, 0.5, 0.9])
def test_cut_files_are_refused_when_opened(real_data, tmp_path, name, kept):
    copy = shutil.copyfile(real_data / name, tmp_path / name.rpartition("/")[2])
    with copy.open("r+b") as file:
        file.truncate(int(kept * copy.stat().st_size))
    with pytest.raises(DeconvolutionError, match="damaged"):
        io.read(copy, 0)


def test_a_real_wcs_is_kept(real_data, tmp_path):
    from astropy.io import fits

    image = io.read(real_data / "astronomy/saturn.fits")
    io.write(tmp_path / "r.fits", image.data, axes=image.axes, like=image)
    data, header = fits.getdata(tmp_path / "r.fits", header=True)
    np.testing.assert_array_equal(data, fits.getdata(image.path))
    for key in ("CRVAL1", "CRPIX2", "CD1_2", "CTYPE1", "OBJECT"):
        assert header[key] == image.header[key]


def test_what_vendors_tiffs_state(real_data):
    scan = io.read(real_data / "formats/scanimage_time_series.tif")
    assert (scan.axes, scan.time_step) == ("TYX", pytest.approx(1 / 8.138, rel=1e-4))
    plane = io.read(real_data / "formats/metaseries.TIF")
    assert (plane.spacing, plane.optics[0].numerical_aperture) == ((1.3672, 1.3672), 0.95)
    blue = io.read(real_data / "formats/zeiss_three_channels.lsm").optics[0]
    assert (blue.numerical_aperture, blue.immersion_index, blue.modality) == (
        1.3,
        1.515,
        "confocal",
    )
    assert (blue.excitation_wavelength, blue.wavelength) == pytest.approx((0.405, 0.451))


def test_only_the_deconvolved_file_says_so(real_data):
    said = [name for name in KNOWN if "psfs/" not in name and io.read(real_data / name, 0).cautions]
    assert said == ["formats/toxo.dv"]
