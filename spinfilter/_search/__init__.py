"""The certified search for a window's global optimum, and seeds where there is no proof."""
