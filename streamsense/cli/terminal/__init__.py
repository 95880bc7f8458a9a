"""This is what `run`, `fuse` and `listen` show while they work."""
