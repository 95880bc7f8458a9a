"""What `run`, `fuse` and `listen` show while they work."""
