"""The arguments of the public Python calls: keywords that are settings, and a source in any of its forms."""

import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from streamsense import hertz
from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.settings import OPTIONS, Settings
from streamsense.sources.opening import open_source
from streamsense.sources.own import open_own

AnySource = str | os.PathLike[str] | Source | None

# These say how to open a source by its name, so they mean nothing for one that is open already.
_FOR_OPENING = (
    *("datatype", "variable", "layout", "skip_bytes", "live"),
    *("bandwidth", "port", "streams", "clock_source", "time_source", "settle"),
)


def settings_in(*groups_or_names: str) -> frozenset[str]:
    """Give the names of the settings that are named, or are in a group that is named, such as "Detection"."""
    wanted = set(groups_or_names)
    return frozenset(name for name, option in OPTIONS.items() if name in wanted or option.group in wanted)


def parse_keywords(caller: str, options: Mapping[str, Any], accepted: Collection[str]) -> Settings:
    """Give the settings that a call's keywords make, or raise InputError for one that the call would ignore."""
    settings = Settings.parse(options)
    _refuse(caller, options, [name for name in options if name not in accepted])
    return settings


def open_any(source: AnySource, settings: Settings, options: Mapping[str, Any]) -> Source:
    """Open a path, a SOURCE name or a Source. With None, open the source that the settings file names."""
    if isinstance(source, np.ndarray):
        raise InputError("An array is not a source. Feed it to a streamsense.Detector, or yield it from a Source.")
    if isinstance(source, Source):
        _refuse("A Source of your own", options, _FOR_OPENING)
        hertz.check_settings(settings)
        return open_own(source, settings)
    return open_source(settings.source if source is None else source, settings)


def _refuse(caller: str, options: Mapping[str, Any], useless: Collection[str]) -> None:
    for name in useless:
        asks_for_something = options.get(name) is not None and options[name] is not False
        if asks_for_something:
            raise InputError(f"{caller} has no use for the setting {name!r}. Leave it out.")
