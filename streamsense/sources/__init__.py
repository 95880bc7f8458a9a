"""Sources of samples: opening one by its name, playing it as the settings ask, and keeping a live one going."""
