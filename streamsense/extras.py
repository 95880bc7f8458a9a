"""Libraries that only some commands need."""

from importlib import import_module
from typing import Any

from streamsense.errors import InputError


def require(module: str, extra: str) -> Any:
    """The module, or an error that says how to install the extra that has it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"This needs {module.partition('.')[0]}, which is not installed. "
            f"In streamsense's folder, run: pip install '.[{extra}]'"
        ) from None
