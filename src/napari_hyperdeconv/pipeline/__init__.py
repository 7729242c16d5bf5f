"""Recipes, batches, and images larger than memory."""

from .recipe import Recipe

__all__ = ["Recipe"]
