"""The public classes and functions that take an array, made to take its name as well."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from doatrack.tracker import pipeline
from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.array.geometry import Array
from doatrack.tracker.array.pose import PoseAt
from doatrack.tracker.settings import Settings
from doatrack.tracker.stages import Estimator, MultiTargetTracker, Setup
from doatrack.tracker.tuning import Tuning

T = TypeVar("T")
ArraySpec = Array | str | os.PathLike[str]


def array_of(array: ArraySpec) -> Array:
    if not isinstance(array, str | os.PathLike):
        return array
    from doatrack.configs.arrays import load_array

    return load_array(os.fspath(array))


def by_name(function: Callable[..., T]) -> Callable[..., T]:
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> T:
        bound = signature.bind(*arguments, **options)
        bound.arguments["array"] = array_of(bound.arguments["array"])
        return function(*bound.args, **bound.kwargs)

    return call


class Tracker(pipeline.Tracker):
    """Tracks the sources around an array, block by block.

    Parameters
    ----------
    array : an `Array`, or anything that `load_array` takes.
    rate_hz : the sample rate.
    carrier_hz : makes the samples complex IQ at this carrier; without it they are real sound.
    settings : the tracking options.
    noise : samples of the background alone, shaped like the input.
    calibration : each sensor's error.
    estimator, tracker : make those stages from a `Setup`, in place of the ones in `settings`.
    pose : gives a `Pose` for each frame's time, if the array moves.

    Examples
    --------
    >>> frames = doatrack.Tracker("circle:4:0.032", 16000).process(np.zeros((1600, 4)))
    >>> [(frame.t, frame.tracks) for frame in frames]
    [(0.05, []), (0.1, [])]
    """

    def __init__(
        self,
        array: ArraySpec,
        rate_hz: float,
        *,
        carrier_hz: float | None = None,
        settings: Settings | None = None,
        noise: ArrayLike | None = None,
        calibration: Calibration | None = None,
        estimator: Callable[[Setup], Estimator] | None = None,
        tracker: Callable[[Setup], MultiTargetTracker] | None = None,
        pose: PoseAt | None = None,
        _tuning: Tuning | None = None,
    ) -> None:
        super().__init__(
            array_of(array),
            rate_hz,
            carrier_hz=carrier_hz,
            settings=settings,
            noise=noise,
            calibration=calibration,
            estimator=estimator,
            tracker=tracker,
            pose=pose,
            _tuning=_tuning,
        )
