"""Sources for real receivers. streamsense finds them by their entry points, as it finds any plug-in."""
