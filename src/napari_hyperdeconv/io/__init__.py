"""Files to and from arrays with axes, voxel size and optics.

``read`` opens an image, lazily where its format allows, and ``write`` saves an image or a result::

    image = hd.io.read("cells.nd2")
    result = hd.deconvolve(image.data, psf, axes=image.axes, spacing=image.spacing)
    hd.io.write("cells.ome.tif", result.restored, axes=image.axes, like=image, report=result.report)

A result that is made tile by tile goes through a ``ResultStore``::

    with hd.io.ResultStore("big.ome.zarr", shape, axes="ZYX", chunks=tile, key=job) as store:
        store.arrays["restored"][window] = block  # from any process; keep notes in store.scratch
        store.finish(report=report, spacing=spacing)
"""

from .image import Image
from .output_names import FORMATS, check_output
from .pixel_types import DTYPES, integer_scale
from .reading import is_readable, list_images, read, read_all, read_psf, stem
from .saved_result import SavedResult, read_result
from .store import ResultStore
from .writing import Written, write, write_images, write_psf

__all__ = [
    "DTYPES",
    "FORMATS",
    "Image",
    "ResultStore",
    "SavedResult",
    "Written",
    "check_output",
    "integer_scale",
    "is_readable",
    "list_images",
    "read",
    "read_all",
    "read_psf",
    "read_result",
    "stem",
    "write",
    "write_images",
    "write_psf",
]
