"""The messages that a sensor publishes, its control socket, and both ends of each. Nothing here imports NumPy."""
