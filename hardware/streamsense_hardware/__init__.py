"""Sources for real receivers."""
