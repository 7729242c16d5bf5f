"""Deconvolution with nothing to tune: ``deconvolve(image, psf)``.

Names load on first use, so importing the package costs neither numba nor napari nor Qt.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DeconvolutionError, DeconvolutionWarning

if TYPE_CHECKING:
    from . import diagnostics, io, pipeline, plugin, psf, samples
    from .kernels.threads import get_threads, set_threads
    from .model.cross_channel import CrossChannelPSF
    from .model.varying_psf import VaryingPSF
    from .restore import Progress, Result, deconvolve, tune
    from .solvers.adaptive_tv import AdaptiveTV
    from .solvers.auto.method import Auto
    from .solvers.hybrid_tv import HybridTV
    from .solvers.hyper_laplacian import HyperLaplacian
    from .solvers.richardson_lucy import RichardsonLucy
    from .solvers.sparse_sources import SparseSources
    from .solvers.total_variation import TotalVariation
    from .solvers.wiener import Wiener

__version__ = "0.2.0"

__all__ = [
    "AdaptiveTV",
    "Auto",
    "CrossChannelPSF",
    "DeconvolutionError",
    "DeconvolutionWarning",
    "HybridTV",
    "HyperLaplacian",
    "Progress",
    "Result",
    "RichardsonLucy",
    "SparseSources",
    "TotalVariation",
    "VaryingPSF",
    "Wiener",
    "deconvolve",
    "diagnostics",
    "get_threads",
    "io",
    "pipeline",
    "plugin",
    "psf",
    "samples",
    "set_threads",
    "tune",
]

_HOMES = {
    "AdaptiveTV": "solvers.adaptive_tv",
    "Auto": "solvers.auto",
    "CrossChannelPSF": "model.cross_channel",
    "HybridTV": "solvers.hybrid_tv",
    "HyperLaplacian": "solvers.hyper_laplacian",
    "Progress": "restore",
    "Result": "restore",
    "RichardsonLucy": "solvers.richardson_lucy",
    "SparseSources": "solvers.sparse_sources",
    "TotalVariation": "solvers.total_variation",
    "VaryingPSF": "model.varying_psf",
    "Wiener": "solvers.wiener",
    "deconvolve": "restore",
    "get_threads": "kernels.threads",
    "set_threads": "kernels.threads",
    "tune": "restore",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
