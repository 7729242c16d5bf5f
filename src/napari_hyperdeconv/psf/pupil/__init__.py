"""An aberrated pupil: its PSF, its fit to a given PSF, and its description in words."""
