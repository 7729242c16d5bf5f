"""Images larger than memory, restored in overlapping tiles."""
