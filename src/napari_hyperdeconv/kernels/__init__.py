"""FFTs, compiled pixel loops and the thread pool."""
