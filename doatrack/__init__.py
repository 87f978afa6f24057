"""Real-time direction-of-arrival tracking for microphone and antenna arrays.

The names in `__all__`, and the modules `bounds` and `narrowband`, are the public interface. Each is
imported on first use, so that importing the package costs nothing.

Their examples follow `import doatrack, numpy as np` and `from doatrack import bounds, narrowband`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from doatrack import bounds as bounds
    from doatrack import narrowband as narrowband
    from doatrack.configs.arrays import load_array
    from doatrack.configs.calibration import load_calibration
    from doatrack.named import Tracker
    from doatrack.result import Result
    from doatrack.running import follow, track
    from doatrack.sinks.places import Place
    from doatrack.tracker.array.calibration import Calibration
    from doatrack.tracker.array.geometry import Array
    from doatrack.tracker.array.pose import Pose
    from doatrack.tracker.errors import DoatrackError, InputError
    from doatrack.tracker.frames import Detection, Frame, Track
    from doatrack.tracker.separation.separator import Separator
    from doatrack.tracker.settings import Settings
    from doatrack.tracker.stages import (
        Estimator,
        Measurement,
        MultiTargetTracker,
        Setup,
        Signal,
        Snapshots,
        TrackState,
    )
    from doatrack.tracker.streams import (
        Audio,
        Block,
        Sink,
        SinkOptions,
        Source,
        SourceOptions,
        StreamInfo,
    )

__all__ = [
    "Array",
    "Audio",
    "Block",
    "Calibration",
    "Detection",
    "DoatrackError",
    "Estimator",
    "Frame",
    "InputError",
    "Measurement",
    "MultiTargetTracker",
    "Place",
    "Pose",
    "Result",
    "Separator",
    "Settings",
    "Setup",
    "Signal",
    "Sink",
    "SinkOptions",
    "Snapshots",
    "Source",
    "SourceOptions",
    "StreamInfo",
    "Track",
    "TrackState",
    "Tracker",
    "follow",
    "load_array",
    "load_calibration",
    "track",
]

_SUBMODULES = ("bounds", "narrowband")
_NAMES_BY_MODULE = {
    "configs.arrays": ("load_array",),
    "configs.calibration": ("load_calibration",),
    "named": ("Tracker",),
    "result": ("Result",),
    "running": ("follow", "track"),
    "sinks.places": ("Place",),
    "tracker.array.calibration": ("Calibration",),
    "tracker.array.geometry": ("Array",),
    "tracker.array.pose": ("Pose",),
    "tracker.errors": ("DoatrackError", "InputError"),
    "tracker.frames": ("Detection", "Frame", "Track"),
    "tracker.separation.separator": ("Separator",),
    "tracker.settings": ("Settings",),
    "tracker.stages": (
        "Estimator",
        "Measurement",
        "MultiTargetTracker",
        "Setup",
        "Signal",
        "Snapshots",
        "TrackState",
    ),
    "tracker.streams": (
        "Audio",
        "Block",
        "Sink",
        "SinkOptions",
        "Source",
        "SourceOptions",
        "StreamInfo",
    ),
}

__version__: str


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES, "__version__"])


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("doatrack")
        if name in _SUBMODULES:
            return importlib.import_module(f"doatrack.{name}")
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(importlib.import_module(f"doatrack.{module}"), name)
        raise AttributeError(f"module 'doatrack' has no attribute {name!r}")
