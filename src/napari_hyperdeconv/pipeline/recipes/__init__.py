"""The choices of a run as data, and their files."""
