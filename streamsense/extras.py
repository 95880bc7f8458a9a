"""Libraries that only some commands need are imported through here, so that a missing one comes with its cure."""

from importlib import import_module
from typing import Any

from streamsense.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import and return `module`, or raise an InputError that says how to install the `extra` that has it."""
    try:
        return import_module(module)
    except ImportError:
        package, _, _ = module.partition(".")
        raise InputError(
            f"This needs {package}, which is not installed. In streamsense's folder, run: pip install '.[{extra}]'"
        ) from None
