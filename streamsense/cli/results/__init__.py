"""What `detect` makes of its decisions: a summary, events, annotations, a score and a plot."""
