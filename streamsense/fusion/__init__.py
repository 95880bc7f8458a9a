"""Combines the messages of many sensors into those of one."""
