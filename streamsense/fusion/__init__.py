"""Many sensors as one."""
