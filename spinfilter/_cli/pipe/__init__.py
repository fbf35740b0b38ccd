"""An endless feed: its rows as they arrive, and its track in bounded memory."""
