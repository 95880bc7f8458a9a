"""A web page and Prometheus metrics of what sensors publish. The dashboard is a subscriber like any other."""
