import gzip
import io as streams
import struct
import tracemalloc
import zipfile
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import scipy.io
import tifffile
import zarr
from astropy.io import fits

from napari_hyperdeconv import DeconvolutionError, io
from napari_hyperdeconv.io.reading import open_image

PLANE = np.random.default_rng(0).integers(0, 200, (48, 48)).astype("uint8")


def patch(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new))


def tiff(path, side, **options):
    tifffile.imwrite(path, PLANE, metadata=None, **options)
    with tifffile.TiffFile(path, mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            if tag in file.pages[0].tags:
                file.pages[0].tags[tag].overwrite(side)


def ome(old, new):
    def make(path, side):
        tifffile.imwrite(path, np.stack([PLANE] * 2), ome=True, metadata={"axes": "ZYX"})
        tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(old, new.format(side**2)))

    return make


def circle_of_pages(path, _):
    tifffile.imwrite(path, np.zeros((120, 2, 2), "u1"), metadata=None)
    with tifffile.TiffFile(path) as file:
        first, link = file.pages[0].offset, file.pages.next_page_offset
    with path.open("r+b") as file:
        file.seek(link)
        file.write(struct.pack("<I", first))


def png(path, side):
    content = imagecodecs.png_encode(PLANE)
    head = b"IHDR" + struct.pack(">II", side, side) + content[24:29]
    path.write_bytes(content[:12] + head + struct.pack(">I", zlib.crc32(head)) + content[33:])


def jpeg(path, side):
    PIL.Image.fromarray(PLANE).save(path)
    patch(path, b"\x08\0\x30\0\x30", struct.pack(">BHH", 8, *[min(side, 65000)] * 2))


def npy(path, side):
    with path.open("wb") as file:
        header = {"descr": "<u2", "fortran_order": False, "shape": (side, side)}
        np.lib.format.write_array_header_1_0(file, header)


def npz(path, side):
    npy(path, side)
    content = path.read_bytes()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", content)


def matlab_cell(path, side):
    cell = np.empty((3, 7), object)
    cell.fill(1.0)
    scipy.io.savemat(path, {"s": {"c": cell}})
    patch(path, struct.pack("<2i", 3, 7), struct.pack("<2i", side, side))


def matlab_4(path, side):
    scipy.io.savemat(path, {"a": PLANE}, format="4")
    patch(path, struct.pack("<2i", 48, 48), struct.pack("<2i", side, side))


def fits_with(*keys, packed=False):
    def make(path, side):
        buffer = streams.BytesIO()
        (fits.CompImageHDU if packed else fits.PrimaryHDU)(PLANE).writeto(buffer)
        content = bytearray(buffer.getvalue())
        for key in keys:
            at = content.index(f"{key:8}=".encode())
            content[at + 10 : at + 30] = b"%20d" % side
        path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)

    return make


def mrc(path, side):
    header = bytearray(1024)
    struct.pack_into("<4i", header, 0, side, side, 1, 2)
    header[slice(96, 98) if path.suffix == ".dv" else slice(208, 210)] = b"\xa0\xc0"
    path.write_bytes(header)


def empty_zarr(path, side):
    zarr.create_array(path, shape=(side, side), chunks=(1024, 1024), dtype="u2")


MAKERS = {
    "raw.tif": tiff,
    "deflate.tif": lambda path, side: tiff(path, side, compression="zlib"),
    "zstd.tif": lambda path, side: tiff(path, side, compression="zstd"),
    "tiles.tif": lambda path, side: tiff(path, side, compression="lzw", tile=(16, 16)),
    "size.ome.tif": ome('SizeZ="2"', 'SizeZ="{}"'),
    "count.ome.tif": ome('PlaneCount="2"', 'PlaneCount="{}"'),
    "circle.tif": circle_of_pages,
    "a.png": png,
    "a.jpg": jpeg,
    "a.npy": npy,
    "a.npz": npz,
    "cell.mat": matlab_cell,
    "old.mat": matlab_4,
    "a.fits": fits_with("NAXIS1", "NAXIS2"),
    "axes.fits": fits_with("NAXIS"),
    "a.fits.gz": fits_with("NAXIS1", "NAXIS2"),
    "a.fits.fz": fits_with("ZNAXIS1", "ZNAXIS2", packed=True),
    "a.mrc": mrc,
    "a.dv": mrc,
    "a.zarr": empty_zarr,
}


@pytest.mark.parametrize("side", [20_000, 20_000_000])
@pytest.mark.parametrize("name", MAKERS)
def test_a_tiny_file_that_declares_too_much_is_refused_unread(tmp_path, name, side):
    MAKERS[name](tmp_path / name, side)
    with pytest.raises(DeconvolutionError):
        open_image(tmp_path / name)  # loads the format's library, whose memory is not the file's
    tracemalloc.start()
    try:
        for read in (open_image, io.read_psf):
            with pytest.raises(DeconvolutionError, match=name):
                read(tmp_path / name)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50e6


def test_a_blank_store_of_countless_chunks_is_refused(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(400, 400), chunks=(1, 1), dtype="u1")
    with pytest.raises(DeconvolutionError, match="in 160,000 chunks"):
        io.read(tmp_path / "a.zarr")


def test_a_large_sparse_store_opens_but_is_no_psf(tmp_path):
    array = zarr.create_array(
        tmp_path / "a.zarr", shape=(60_000, 60_000), chunks=(512, 512), dtype="f4"
    )
    array[:256, :256] = np.random.default_rng(0).random((256, 256))
    assert open_image(tmp_path / "a.zarr").shape == (60_000, 60_000)
    with pytest.raises(DeconvolutionError, match="limit for a PSF"):
        io.read_psf(tmp_path / "a.zarr")


@pytest.mark.parametrize("compression", ["zlib", "lzw", "packbits", "zstd"])
def test_a_blank_picture_at_the_best_compression_is_valid(tmp_path, compression):
    blank = np.zeros((4000, 4000), "u1")
    tifffile.imwrite(tmp_path / "a.tif", blank, compression=compression, rowsperstrip=4000)
    assert io.read(tmp_path / "a.tif").shape == blank.shape
