"""The OME-XML of an OME-TIFF: calibration, channels, optics and our record."""

import re
import uuid
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from ... import __version__
from ...model.optics import Optics
from ..image import Image
from ..units import micrometres, seconds, stated_optics

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_RECORD_NAMESPACE = "napari-hyperdeconv/record"
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "two-photon": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
}


def parse(xml: str) -> Element:
    return ElementTree.fromstring(xml)


def record_in(root: Element) -> str | None:
    return root.findtext(f".//{{*}}CommentAnnotation[@Namespace='{_RECORD_NAMESPACE}']/{{*}}Value")


def _length(attributes: dict[str, str], key: str, unit: str) -> float | None:
    return micrometres(attributes.get(key), attributes.get(key + "Unit", unit))


def describe(root: Element, image: Element) -> dict[str, Any]:
    """What the XML says of one of its images, as arguments for `assemble`."""
    pixels = image.findall("{*}Pixels")[0]
    settings = next((e.attrib for e in image.findall("{*}ObjectiveSettings")), {})
    objectives = [e.attrib for e in root.findall("{*}Instrument/{*}Objective")]
    chosen = [o for o in objectives if o.get("ID") == settings.get("ID")] or objectives
    objective = chosen[0] if len(chosen) == 1 else {}
    channels = [e.attrib for e in pixels.findall("{*}Channel")]
    return {
        "name": image.get("Name", ""),
        "voxel_size": {a: _length(pixels.attrib, f"PhysicalSize{a}", "µm") for a in "ZYX"},
        "time_step": seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
        "channel_names": [channel.get("Name") or channel.get("Fluor") for channel in channels],
        # PinholeSize is left: Airy units need the scan head's magnification, which OME lacks.
        "optics": [
            stated_optics(
                aperture=objective.get("LensNA"),
                index=settings.get("RefractiveIndex"),
                medium=settings.get("Medium") or objective.get("Immersion"),
                emission=_length(channel, "EmissionWavelength", "nm"),
                excitation=_length(channel, "ExcitationWavelength", "nm"),
                mode=channel.get("AcquisitionMode"),
            )
            for channel in channels or [{}]
        ],
    }


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    """Add an element with the attributes that are known, less the characters XML forbids."""
    forbidden = "[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"
    known = {k: re.sub(forbidden, "\ufffd", str(v)) for k, v in attributes.items() if v is not None}
    return SubElement(parent, tag, known)


def _nanometres(length: float | None) -> float | None:
    return round(length * 1000, 6) if length else None


def build(images: Sequence[Image], record: str) -> str:
    """ASCII OME-XML for `images`, whose axes are in file order with S for interleaved colour."""
    root = Element(
        "OME",
        {
            "xmlns": _SCHEMA,
            "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
            "xsi:schemaLocation": f"{_SCHEMA} {_SCHEMA}/ome.xsd",
            "UUID": uuid.uuid4().urn,
            "Creator": f"napari-hyperdeconv {__version__}",
        },
    )
    lenses = [image.optics[0] if image.optics else Optics() for image in images]
    for i, lens in enumerate(lenses):
        if lens.numerical_aperture or lens.immersion_index:
            instrument = _add(root, "Instrument", ID=f"Instrument:{i}")
            _add(instrument, "Objective", ID=f"Objective:{i}", LensNA=lens.numerical_aperture)
    page = 0
    for i, (image, lens) in enumerate(zip(images, lenses, strict=True)):
        element = _add(root, "Image", ID=f"Image:{i}", Name=image.name or None)
        if lens.numerical_aperture or lens.immersion_index:
            _add(element, "InstrumentRef", ID=f"Instrument:{i}")
            index = lens.immersion_index
            _add(element, "ObjectiveSettings", ID=f"Objective:{i}", RefractiveIndex=index)
        page += _add_pixels(element, image, i, page)
        if i == 0:
            _add(element, "AnnotationRef", ID="Annotation:0")
    annotations = _add(root, "StructuredAnnotations")
    comment = _add(annotations, "CommentAnnotation", ID="Annotation:0", Namespace=_RECORD_NAMESPACE)
    _add(comment, "Value").text = record
    body: str = ElementTree.tostring(root, encoding="us-ascii").decode()
    return '<?xml version="1.0" encoding="UTF-8"?>' + body


def _add_pixels(element: Element, image: Image, number: int, first_page: int) -> int:
    """Describe the pixels, and return how many pages they take."""
    sizes = dict.fromkeys("XYZCTS", 1) | dict(zip(image.axes, image.shape, strict=True))
    order = "".join(dict.fromkeys(image.axes.replace("S", "")[::-1] + "ZCT"))
    calibration: dict[str, Any] = {}
    for axis, size in image.voxel_size.items():
        calibration |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": "µm"}
    pixels = _add(
        element,
        "Pixels",
        ID=f"Pixels:{number}",
        DimensionOrder=order,
        Type=image.data.dtype.name.replace("float32", "float"),
        BigEndian="false",
        Interleaved="true" if sizes["S"] > 1 else None,
        **{f"Size{axis}": sizes[axis] for axis in "XYZT"},
        SizeC=sizes["C"] * sizes["S"],
        TimeIncrement=image.time_step,
        **calibration,
    )
    for c in range(sizes["C"]):
        plain = sizes["S"] == 1
        optics = image.optics[c] if image.optics and plain else Optics()
        _add(
            pixels,
            "Channel",
            ID=f"Channel:{number}:{c}",
            SamplesPerPixel=sizes["S"],
            Name=image.channel_names[c] if image.channel_names and plain else None,
            AcquisitionMode=_MODES.get(optics.modality or ""),
            EmissionWavelength=_nanometres(optics.wavelength),
            ExcitationWavelength=_nanometres(optics.excitation_wavelength),
        )
    pages = sizes["Z"] * sizes["C"] * sizes["T"]
    _add(pixels, "TiffData", IFD=first_page, PlaneCount=pages)
    return pages
