"""The tests that turn windows of sign bits into verdicts."""
