"""One source is driven through the pipeline to states. Nothing here opens a socket."""
