"""A result that is filled tile by tile, by any number of processes, and can be resumed."""

from .result_store import ResultStore, scratch_of

__all__ = ["ResultStore", "scratch_of"]
