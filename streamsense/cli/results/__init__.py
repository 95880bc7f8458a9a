"""What `detect` makes of its decisions and states: lines, a summary, events, annotations, a score and a plot."""
