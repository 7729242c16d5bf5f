"""Layouts that none of the real files has, in files built here from the formats' structures."""

import struct

import imagecodecs
import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, io


def czi_segment(name, body):
    body += bytes(-len(body) % 32)
    return struct.pack("<16sqq", name, len(body), len(body)) + body


def write_czi(path, tiles, compression):
    """`tiles` are 16-bit planes, each with its position by letter."""
    start, body, entries = 544, b"", []
    for plane, place in tiles:
        sizes = {"X": plane.shape[1], "Y": plane.shape[0]}
        entry = struct.pack(
            "<2siqiiBB4si", b"DV", 1, start + len(body), 0, compression, 0, 0, b"", len(place)
        )
        for letter, at in place.items():
            size = sizes.get(letter, 1)
            entry += struct.pack("<4siifi", letter.encode(), at, size, 0, size)
        content = plane.tobytes()
        if compression == 5:
            content = imagecodecs.zstd_encode(content)
        elif compression == 6:
            content = b"\3\1\1" + imagecodecs.zstd_encode(content[::2] + content[1::2])
        head = (struct.pack("<iiq", 0, 0, len(content)) + entry).ljust(256, b"\0")
        body += czi_segment(b"ZISRAWSUBBLOCK", head + content)
        entries.append(entry)
    directory = czi_segment(
        b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries)
    )
    xml = b"<ImageDocument><Metadata/></ImageDocument>"
    notes = czi_segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    end = start + len(body)
    header = struct.pack("<ii8x32xiqqiq", 1, 0, 0, end, end + len(directory), 0, 0)
    path.write_bytes(
        czi_segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + body + directory + notes
    )


@pytest.mark.parametrize("compression", [0, 5, 6])
def test_czi_scenes_and_mosaics(tmp_path, pixels, compression):
    scenes = pixels(2, 3, 8, 20, dtype="<u2") * 300
    tiles = [
        (
            scenes[s, z, :, x : x + 12],
            {"X": 100 * s + x - 7, "Y": 5, "Z": z, "C": 0, "S": s, "M": m},
        )
        for s, z in np.ndindex(2, 3)
        for m, x in enumerate((0, 8))
    ]
    write_czi(tmp_path / "a.czi", tiles, compression)
    assert io.list_images(tmp_path / "a.czi") == ["Scene 1", "Scene 2"]
    for image, scene in zip(io.read_all(tmp_path / "a.czi"), scenes, strict=True):
        assert image.axes == "ZYX"
        np.testing.assert_array_equal(image.data, scene)


def test_tiles_absurdly_far_apart(tmp_path, pixels):
    tiles = [
        (pixels(8, 9, dtype="<u2"), {"X": at, "Y": at, "M": m}) for m, at in enumerate((0, 10**6))
    ]
    write_czi(tmp_path / "a.czi", tiles, 0)
    with pytest.raises(DeconvolutionError, match=r"a\.czi declares"):
        io.read(tmp_path / "a.czi")


@pytest.mark.parametrize(("axis", "far"), [("X", 9 * 10**6), ("T", 10**5), ("C", 2**15)])
def test_tiles_scattered_along_one_axis(tmp_path, pixels, axis, far):
    tiles = [(pixels(8, 9, dtype="<u2"), {"X": 0, "Y": 0, axis: at}) for at in (0, far)]
    write_czi(tmp_path / "a.czi", tiles, 0)
    with pytest.raises(DeconvolutionError, match="chunks but stores only"):
        io.read(tmp_path / "a.czi")


def test_a_tile_that_declares_more_than_the_list_gives_it(tmp_path, pixels):
    path = tmp_path / "a.czi"
    write_czi(path, [(pixels(8, 9, dtype="<u2"), {"X": 0, "Y": 0})], 0)
    true, false = (struct.pack("<4sii", b"X", 0, n) for n in (9, 10**8))
    path.write_bytes(path.read_bytes().replace(true, false, 1))
    with pytest.raises(DeconvolutionError, match="declares more pixels"):
        io.read(path)
