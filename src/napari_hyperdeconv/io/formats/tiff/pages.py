"""Windows of a TIFF series, from only the strips and tiles that they touch."""

import math
import struct
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....arrays import Array, Shape, Window
from ....errors import DeconvolutionError
from ...file_errors import damaged, require_length, unsupported
from ...lazy import FileArray, extent, positions, raw_array, read_raw
from ...limits import DEFLATE_RATIO, check_encoded, check_stored
from ...units import micrometres

# By the number of the compression: none, LZW, deflate under both its numbers, and PackBits.
_BEST_RATIOS = {1: 1, 5: 4096, 8: DEFLATE_RATIO, 32946: DEFLATE_RATIO, 32773: 128}
SMALLEST_PAGE = 16  # bytes, for a list of one tag
_YCBCR = 6  # its colours may be subsampled


def walk_pages(path: Path) -> tuple[int, bool]:
    """How many pages there are, and whether the last says that it is the last.

    tifffile would follow a long circle of pages until memory ran out.
    """
    size, seen = path.stat().st_size, set[int]()
    with path.open("rb", buffering=0) as file:
        start = file.read(16)
        order, big = "<" if start[:2] == b"II" else ">", b"+" in start[2:4]
        count, link = (struct.Struct(order + code) for code in ("QQ" if big else "HI"))
        tag_bytes = 20 if big else 12
        (offset,) = link.unpack_from(start, link.size)
        while offset and offset + count.size <= size:
            if offset in seen:
                raise damaged(path, "its list of pages runs in a circle")
            file.seek(offset)
            end = offset + count.size + tag_bytes * count.unpack(file.read(count.size))[0]
            if end + link.size > size:
                break
            seen.add(offset)
            file.seek(end)
            (offset,) = link.unpack(file.read(link.size))
    return len(seen), not offset


def pixel_size(page: Any, unit: Callable[[str], Any]) -> dict[str, float | None]:
    """Micrometres along Y and X by the resolution tags, given the `unit` of each axis."""
    sizes = {}
    for axis in "YX":
        fraction = page.tags.valueof(f"{axis}Resolution", 0)
        pixels, length = fraction[:2] if isinstance(fraction, tuple) else (fraction, 1)
        # Seven digits are all that the fractions hold.
        sizes[axis] = micrometres(f"{length / pixels:.7g}", unit(axis)) if pixels else None
    return sizes


def lacks_planes(path: Path, how_many: object) -> DeconvolutionError:
    return DeconvolutionError(
        f"{path} lacks {how_many} of its planes. If the image spans several files, put them all in "
        "one folder under their first names; if not, the file is truncated: copy or export it "
        "again."
    )


@dataclass(frozen=True)
class _Page:
    """Where a page's pixels are. With this table no read has to walk the file's pages again."""

    path: Path
    key_offset: int | None  # of the page that says how to decode; None for plain pixels
    offsets: Array
    counts: Array


def _locate(page: Any) -> _Page:
    path, key = Path(page.parent.filehandle.path), page.keyframe
    offsets, counts = np.array(page.dataoffsets, np.int64), np.array(page.databytecounts, np.int64)
    if not len(offsets) or len(offsets) != len(counts):
        raise damaged(path, "a page does not say where its pixels are")
    if key.is_final and np.array_equal(offsets[1:], (offsets + counts)[:-1]):
        require_length(path, int(offsets[0]) + key.nbytes)
        return _Page(path, None, offsets[:1].copy(), counts[:0].copy())
    require_length(path, int((offsets + counts).max()))
    segment = _segment_shape(key)
    if len(offsets) < math.prod(-(-n // s) for n, s in zip(key.shaped, segment, strict=True)):
        raise damaged(path, f"it lists too few strips or tiles for {key.shape} pixels")
    # A count of 0 marks a blank strip or tile.
    if counts.all() and key.photometric != _YCBCR and (ratio := _BEST_RATIOS.get(key.compression)):
        check_encoded(path, key.shape, int(np.min(key.bitspersample)), int(counts.sum()), ratio)
    check_stored([path], segment, key.dtype)
    return _Page(path, key.offset, offsets, counts)


def _segment_shape(key: Any) -> Shape:
    """Of a strip or tile, on tifffile's five axes: sample plane, depth, row, column, sample."""
    if key.is_tiled:
        return (1, key.tiledepth, key.tilelength, key.tilewidth, key.shaped[4])
    return (1, 1, min(key.rowsperstrip or key.imagelength, key.imagelength), *key.shaped[3:])


def _decode(handle: Any, key: Any, page: _Page, window: Window) -> Array:
    size = _segment_shape(key)
    grid = [math.ceil(n / s) for n, s in zip(key.shaped, size, strict=True)]
    touched = tuple(
        slice(w.start // s, math.ceil(w.stop / s)) for w, s in zip(window, size, strict=True)
    )
    out = np.zeros(extent(window), key.dtype)
    for _, cell in positions(touched):
        index = int(np.ravel_multi_index(cell, grid))
        if not page.counts[index]:
            continue
        handle.seek(int(page.offsets[index]))
        encoded = handle.read(int(page.counts[index]))
        segment = key.decode(encoded, index, jpegtables=key.jpegtables)[0][np.newaxis]
        source, target = [], []
        for w, i, s in zip(window, cell, size, strict=True):
            low, high = max(w.start, i * s), min(w.stop, (i + 1) * s)
            source.append(slice(low - i * s, high - i * s))
            target.append(slice(low - w.start, high - w.start))
        out[tuple(target)] = segment[tuple(source)]
    return out


def _fetch(pages: list[_Page], shape: Shape, dtype: Any, window: Window) -> Array:
    """Read from an array whose last five axes are a page's."""
    import tifffile

    out = np.empty(extent(window), dtype)
    with ExitStack() as stack:
        current: tuple[Path, int] | None = None
        for local, position in positions(window[:-5]):
            page = pages[np.ravel_multi_index(position, shape[:-5]) if position else 0]
            if page.key_offset is None:
                start = int(page.offsets[0])
                out[local] = read_raw(page.path, start, shape[-5:], dtype, window[-5:])
                continue
            if current != (page.path, page.key_offset):
                current = (page.path, page.key_offset)
                stack.close()
                file = stack.enter_context(tifffile.TiffFile(page.path, is_ome=False, is_lsm=False))
                file.filehandle.seek(page.key_offset)
                key = tifffile.TiffPage(file, index=0)
            out[local] = _decode(file.filehandle, key, page, window[-5:])
    return out


def _leading(shape: Shape, count: int) -> Shape:
    """The first axes of `shape` that make up `count` pages."""
    fits = (shape[:i] for i in range(len(shape) + 1) if math.prod(shape[:i]) == count)
    return next(fits, (count,))


def _stored_type(key: Any, path: Path) -> np.dtype[Any]:
    import tifffile

    if key.dtype is None:
        raise unsupported(path, f"pixels of {key.bitspersample} bits in format {key.sampleformat}")
    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(key.compression, "name", key.compression)
        raise unsupported(path, f"the compression {name}")
    dtype: np.dtype[Any] = np.dtype(key.dtype).newbyteorder(key.parent.byteorder)
    return dtype


def series_array(series: Any, path: Path, number: object) -> tuple[Any, tuple[Path, ...]]:
    """A lazy array of the series' shape, and the files that it is in."""
    key, shape = series.keyframe, tuple(series.shape)
    dtype = _stored_type(key, path)
    if series.dataoffset is not None and not series.is_multifile:
        home = Path(key.parent.filehandle.path)
        raw = raw_array(home, series.dataoffset, shape, dtype)
        return raw.lazy(series.axes.replace("S", "C"), part=number), (home,)
    if not series.is_multifile and len(series) > key.parent.filehandle.size // SMALLEST_PAGE:
        raise lacks_planes(path, f"nearly all {len(series):,}")
    return page_array(list(series), key, shape, series.axes, path, number)


def page_array(
    found: Sequence[Any], key: Any, shape: Shape, letters: str, path: Path, number: object
) -> tuple[Any, tuple[Path, ...]]:
    """The same of any pages that are laid out like `key`, in the order of the leading axes."""
    dtype = _stored_type(key, path)
    missing = sum(page is None for page in found)
    if missing or len(found) * key.size != math.prod(shape):
        raise lacks_planes(path, missing or "some")
    pages = [_locate(page) for page in found]
    lead = _leading(shape, len(pages))
    full = (*lead, *key.shaped)
    plain = all(page.key_offset is None for page in pages)
    unit = (1,) * len(lead) + ((1,) * 5 if plain else _segment_shape(key))
    axes = letters[: len(lead)].ljust(len(lead), "Z") + "CZYXC"
    files = tuple(dict.fromkeys(page.path for page in pages))
    array = FileArray(path, full, dtype, partial(_fetch, pages, full, dtype), files=files)
    data = array.lazy(axes, unit, number)
    data = data[tuple(0 if n == 1 else slice(None) for n in full[:-3]) or ...]
    if key.shaped[4] == 1:
        data = data[..., 0]
    return data.reshape(shape), files
