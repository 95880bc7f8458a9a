"""The filters between a source's samples and the comparator."""
