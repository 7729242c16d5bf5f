"""A restoration of layers: its arguments, run and preview, and its results as layers. No Qt."""
