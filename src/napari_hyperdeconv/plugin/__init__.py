"""The napari plugin. Its widgets are found through the manifest; importing this loads no Qt."""

from .scripting import deconvolve_layer

__all__ = ["deconvolve_layer"]
