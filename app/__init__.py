"""Real-time direction-of-arrival tracking for microphone and antenna arrays.

The names in `__all__` are the public interface. Each is imported on first use, so that importing
the package costs nothing.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from doatrack.configs.arrays import load_array
    from doatrack.configs.calibration import load_calibration
    from doatrack.tracker.calibration import Calibration
    from doatrack.tracker.errors import DoatrackError, InputError
    from doatrack.tracker.geometry import Array
    from doatrack.tracker.pipeline import Tracker
    from doatrack.tracker.settings import Settings
    from doatrack.tracker.types import (
        Block,
        Detection,
        Frame,
        Sink,
        SinkOptions,
        Source,
        SourceOptions,
        StreamInfo,
        Track,
    )

__all__ = [
    "Array",
    "Block",
    "Calibration",
    "Detection",
    "DoatrackError",
    "Frame",
    "InputError",
    "Settings",
    "Sink",
    "SinkOptions",
    "Source",
    "SourceOptions",
    "StreamInfo",
    "Track",
    "Tracker",
    "load_array",
    "load_calibration",
]

_HOMES = {
    "Array": "tracker.geometry",
    "Calibration": "tracker.calibration",
    "DoatrackError": "tracker.errors",
    "InputError": "tracker.errors",
    "Settings": "tracker.settings",
    "Tracker": "tracker.pipeline",
    "load_array": "configs.arrays",
    "load_calibration": "configs.calibration",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'doatrack' has no attribute {name!r}")
        home = _HOMES.get(name, "tracker.types")
        return getattr(importlib.import_module(f"doatrack.{home}"), name)
