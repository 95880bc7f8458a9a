"""What `streamsense doctor` measures in a capture, and what it makes of that."""
