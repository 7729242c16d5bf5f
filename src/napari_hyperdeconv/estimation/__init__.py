"""Finding a PSF from an image: each estimator takes a `Recording` and gives an `Estimate`."""
