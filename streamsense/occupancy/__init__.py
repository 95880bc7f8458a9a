"""Decisions go in, and states, events and totals come out. The code here is told the time."""
