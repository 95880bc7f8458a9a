"""Compiled kernels: samples go through the comparator into a ring of sign bits, and windows of it become statistics."""
