"""The OME-XML of an OME-TIFF: calibration, channels, optics and our record."""

import math
import re
import uuid
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from .... import __version__
from ....model.optics import Optics
from ...image import Image
from ...units import deconvolution_in, micrometres, positive, seconds, stated_optics

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_RECORD_NAMESPACE = "napari-hyperdeconv/record"
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "two-photon": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
    "spinning-disc": "SpinningDiskConfocal",
    "tirf": "TIRF",
    "sted": "STED",
    "sim": "StructuredIllumination",
}
_TYPES = {"float32": "float", "float64": "double"}
_FORBIDDEN = "[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"  # in XML


def parse(xml: str | None) -> Element | None:
    """None unless it is XML, once the control characters and bare & of users' notes are mended."""
    tidy = re.sub(r"&(?!#?\w+;)", "&amp;", re.sub(_FORBIDDEN, "", xml or "")).strip()
    try:
        return ElementTree.fromstring(tidy)
    except ElementTree.ParseError:
        return None


def text_of(root: Element) -> str:
    return ElementTree.tostring(root, encoding="unicode")


def stored_images(root: Element) -> list[Element]:
    return [e for e in root.findall("{*}Image") if e.find("{*}Pixels/{*}TiffData") is not None]


def file_names(root: Element) -> set[str]:
    return {name for e in root.iterfind(".//{*}TiffData/{*}UUID") if (name := e.get("FileName"))}


def declared_planes(root: Element) -> float:
    """The planes of all images, by the largest of the counts that the XML gives for them."""

    def count(element: Element, key: str) -> float:
        return positive(element.get(key)) or 0

    by_size = sum(
        math.prod(count(pixels, f"Size{axis}") or 1 for axis in "ZCT")
        for image in stored_images(root)
        for pixels in image.findall("{*}Pixels")
    )
    blocks = root.iterfind(".//{*}TiffData")
    by_block = sum(count(e, "PlaneCount") or count(e, "NumPlanes") for e in blocks)
    by_modulo = [
        abs(float(e.get("End", 0)) - float(e.attrib["Start"])) / abs(float(e.get("Step", 1)))
        for e in root.iterfind(".//*[@Start]")
        if "ModuloAlong" in e.tag
    ]
    return max(by_size, by_block, *by_modulo)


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
        "deconvolved": deconvolution_in(image.findtext("{*}Description")),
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
    known = {
        k: re.sub(_FORBIDDEN, "\ufffd", str(v)) for k, v in attributes.items() if v is not None
    }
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
        Type=_TYPES.get(image.data.dtype.name, image.data.dtype.name),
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
