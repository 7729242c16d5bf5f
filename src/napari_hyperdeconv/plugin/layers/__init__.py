"""napari layers to arrays and back. Nothing here imports Qt."""
