"""Spectrum sensing for multi-antenna receivers, on the one-bit Rao test. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING

from streamsense.errors import InputError, RunError

__version__ = "0.1.0"
__all__ = [
    "AsyncClient",
    "Block",
    "Client",
    "Detector",
    "InputError",
    "RunError",
    "Sensor",
    "Source",
    "Tuning",
    "__version__",
    "control",
    "detect",
    "plan",
    "plan_state",
    "rao_statistic",
    "subscribe",
    "threshold",
]

# Loaded on first use, so that a controller that only subscribes never imports NumPy, Numba or SciPy.
_HOMES = {
    "AsyncClient": "streamsense.stream.async_client",
    "Block": "streamsense.blocks",
    "Client": "streamsense.stream.client",
    "Detector": "streamsense.library",
    "Sensor": "streamsense.sensor.sensor",
    "Source": "streamsense.blocks",
    "Tuning": "streamsense.blocks",
    "control": "streamsense.stream.control",
    "detect": "streamsense.library",
    "plan": "streamsense.theory.planning",
    "plan_state": "streamsense.diagnosis.state_plan",
    "rao_statistic": "streamsense.library",
    "subscribe": "streamsense.stream.subscriber",
    "threshold": "streamsense.theory.null",
}

if TYPE_CHECKING:
    from streamsense.blocks import Block, Source, Tuning
    from streamsense.diagnosis.state_plan import plan_state
    from streamsense.library import Detector, detect, rao_statistic
    from streamsense.sensor.sensor import Sensor
    from streamsense.stream.async_client import AsyncClient
    from streamsense.stream.client import Client
    from streamsense.stream.control import control
    from streamsense.stream.subscriber import subscribe
    from streamsense.theory.null import threshold
    from streamsense.theory.planning import plan
else:  # hidden from type checkers, which would otherwise accept any name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(import_module(_HOMES[name]), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
