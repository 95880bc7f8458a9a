"""Level and coherence by frequency, for people to look at. No verdict depends on anything here."""
