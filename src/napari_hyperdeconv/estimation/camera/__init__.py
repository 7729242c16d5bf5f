"""The blur of a camera: shake, defocus and general softness, told from the edges in one plane."""

from .search import find, is_path, refine

__all__ = ["find", "is_path", "refine"]
