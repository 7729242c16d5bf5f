"""Noise fit and choice of weights."""

from .choice import choose, crop_plan, measure_noise

__all__ = ["choose", "crop_plan", "measure_noise"]
