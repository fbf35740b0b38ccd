"""The objects that hold state: windows, filters, the monitor and the smoother."""
