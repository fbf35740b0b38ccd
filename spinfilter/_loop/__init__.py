"""What runs sample by sample: windows, the filter, its monitor and its audit."""
