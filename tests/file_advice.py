"""Helps a test to do what a message about a file says."""

import re


def warnings_in(caplog):
    """The warnings since the last call."""
    messages = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    caplog.clear()
    return messages


def options_in(advice):
    """The options with a value that some advice spells out, as keywords."""
    pairs = re.findall(r"--([a-z-]+) (planar|c[a-z]\d+\w*|\d+)", advice)
    return {name.replace("-", "_"): value for name, value in pairs}
