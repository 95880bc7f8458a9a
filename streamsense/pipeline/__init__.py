"""Blocks go in and decisions come out. Nothing here opens a source or reads a clock."""
