"""Controls, panels, background tasks and plots that the widgets share."""
