"""For tests that need a program or library from outside Python."""

import os

import pytest


def need(condition, reason):
    """Skip unless the condition holds. With STREAMSENSE_REQUIRE_TOOLS=1, as in CI, fail instead."""
    if condition:
        return
    if os.environ.get("STREAMSENSE_REQUIRE_TOOLS") == "1":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason, allow_module_level=True)
