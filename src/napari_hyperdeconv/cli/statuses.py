"""The exit statuses, beside 0 and those of signals."""

FAILED = 1
BAD_INPUT = 2
