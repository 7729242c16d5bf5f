"""The PSF widget."""
