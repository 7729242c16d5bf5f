"""File > Open Sample: a blurred image, its PSF, and hidden, the truth to compare with."""

from dataclasses import replace

from .. import samples
from ..io import Image
from .layers.conversion import LayerData
from .layers.image_layers import layer_data
from .layers.psf_layers import psf_as_layers


def _layers(sample: samples.Sample) -> list[LayerData]:
    image = Image(sample.image, sample.axes, sample.spacing, name=sample.name)
    blurred = layer_data(image)
    (kernel,) = psf_as_layers(sample.psf, sample.spacing, f"{sample.name} PSF")
    truth = layer_data(
        replace(image, data=sample.truth, name=f"{sample.name} truth", role="reference")
    )
    if blurred[1]["rgb"]:
        truth[1]["contrast_limits"] = blurred[1]["contrast_limits"]
    for _, options, _ in (kernel, truth):
        options["visible"] = False
    return [blurred, kernel, truth]


def fluorescence() -> list[LayerData]:
    """A cell in a widefield microscope."""
    return _layers(samples.fluorescence_stack())


def stars() -> list[LayerData]:
    """Stars through the atmosphere."""
    return _layers(samples.star_field())


def photograph() -> list[LayerData]:
    """A colour photograph with camera shake."""
    return _layers(samples.shaken_photograph())


def photograph_without_psf() -> list[LayerData]:
    """The same photograph, for finding the PSF from the image."""
    blurred, _, truth = _layers(replace(samples.shaken_photograph(), name="Unknown shake"))
    return [blurred, truth]
