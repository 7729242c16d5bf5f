"""One module a method, and the driver loop that they share."""
