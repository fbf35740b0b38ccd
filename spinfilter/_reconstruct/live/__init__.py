"""The loop on raw telemetry: a batch fit of a window starts a filter over the same model."""
