"""Thumbnails of colour results that follow their contrast limits. No Qt.

napari draws a float colour layer's thumbnail from 0 to 1, whatever its limits are. A restored
photograph would be white in the layer list, and its residual black where it should be grey.
"""

from typing import Any

import numpy as np


def follow_contrast(layer: Any) -> None:
    """Keep this layer's thumbnail like its picture, if it is one colour picture in memory."""
    if layer.rgb and layer.ndim == 2 and isinstance(layer.data, np.ndarray):
        layer.events.thumbnail.connect(_redraw)
        layer.events.thumbnail()


def _redraw(event: Any) -> None:
    layer = event.source
    if isinstance(layer.data, np.ndarray):
        step = -(-max(layer.data.shape[:2]) // min(layer.thumbnail.shape[:2]))
        low, high = layer.contrast_limits
        colours = np.nan_to_num((layer.data[::step, ::step, :3] - low) / (high - low)).clip(0, 1)
        with layer.events.thumbnail.blocker():
            layer.thumbnail = np.dstack([colours, np.full(colours.shape[:2], layer.opacity)])
