"""A run from Python: a source and options by name in, frames out."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import ArrayLike

from doatrack.named import ArraySpec, array_of
from doatrack.result import Result
from doatrack.runtime.audio import Separation, check_audio
from doatrack.runtime.inputs import Input, open_input
from doatrack.runtime.loop import tracked
from doatrack.runtime.options import AudioOptions, InputOptions, TrackOptions, options_by_name
from doatrack.runtime.poses import posed
from doatrack.runtime.session import opens_first, prepare_for_live
from doatrack.sources.memory import InMemory
from doatrack.tracker.arguments import require
from doatrack.tracker.array.geometry import Array
from doatrack.tracker.errors import InputError
from doatrack.tracker.frames import Frame
from doatrack.tracker.streams import Audio

SourceSpec = str | os.PathLike[str] | ArrayLike


def track(
    source: SourceSpec, *, array: ArraySpec | None = None, audio: bool = False, **options: Any
) -> Result:
    """Track a whole source.

    Parameters
    ----------
    source : any SOURCE of the command line, or samples (n, channels), which need `rate_hz`.
        A live source needs `duration_s`.
    array : an `Array` or its name. A scene or one of our recordings brings its own.
    audio : also separate each track's sound, for `Result.audio`.
    options : the input and tracking options of `doatrack run`, and `speech` and `speech_only`;
        each under its flag's name (`band`), or with its unit (`band_hz`).

    Returns
    -------
    Result : the frames, and from them a summary, a table, a plot and the sound.

    Examples
    --------
    >>> result = doatrack.track("sim:talker", duration_s=3)
    >>> [round(place.azimuth_deg) for place in result.summary()]
    [60]
    """
    require(audio, bool, "audio", "Result.audio then gives the samples.")
    reasons: list[str] = []
    sound: list[Audio] | None = [] if audio else None
    with ExitStack() as stack:
        opened, frames = _run(stack, source, array, options, reasons.append, sound)
        if opened.info.length is None and opened.info.live and not opened.options.duration_s:
            raise InputError(f"{opened.name} never ends. Give duration_s, or use doatrack.follow.")
        every = list(frames)
    return Result(every, opened.name, opened.info.rate_hz, next(iter(reasons), None), sound)


def follow(
    source: SourceSpec, *, array: ArraySpec | None = None, **options: Any
) -> Iterator[Frame]:
    """Yield each frame as it is made. Leaving the loop closes the source.

    The kernels are ready before a live source is opened. Such a source does not wait, so what a
    slow loop misses is counted in `lost_samples`.

    Parameters
    ----------
    source, array, options : as for `track`.

    Yields
    ------
    Frame : one for each interval.

    Examples
    --------
    >>> for frame in doatrack.follow("sim:talker"):
    ...     if frame.tracks:
    ...         break
    >>> round(frame.tracks[0].azimuth_deg, -1)
    60.0
    """
    with ExitStack() as stack:
        yield from _run(stack, source, array, options, None, None)[1]


def _run(
    stack: ExitStack,
    source: SourceSpec,
    array: ArraySpec | None,
    options: dict[str, Any],
    explain: Callable[[str], None] | None,
    sound: list[Audio] | None,
) -> tuple[Input, Iterator[Frame]]:
    speech = {key: options.pop(key, False) for key in ("speech", "speech_only")}
    (separate,) = options_by_name(speech, AudioOptions)
    inputs, tracking = options_by_name(options, InputOptions, TrackOptions)
    check_audio(separate)
    sensors = None if array is None else array_of(array)
    if sensors is not None:
        require(sensors, Array, "the array", "Give an Array, or its name.")
    separated, opened = sound is not None or any(speech.values()), None
    if isinstance(source, str | os.PathLike):
        inputs = structs.replace(inputs, source=os.fspath(source))
        if sensors is None or opens_first(os.fspath(source), sensors):
            opened = stack.enter_context(open_input(inputs, sensors))
    else:
        samples = InMemory(np.asarray(source), inputs.rate_hz, inputs.carrier_hz)
        opened = Input(samples, structs.replace(inputs, source="the samples"), sensors)
    tracking, pose = posed(tracking, opened)
    if pose:
        stack.callback(pose.close)
    sensors = opened.array if opened else sensors
    if sensors and (opened is None or opened.info.live):
        prepare_for_live(sensors, inputs, opened, separated)
    opened = opened or stack.enter_context(open_input(inputs, sensors))
    if pose:
        pose.stream = opened
    separation = stack.enter_context(Separation(separate, opened, [], False)) if separated else None
    if separation and sound is not None:
        separation.keep(sound.append)
    return opened, tracked(opened, tracking, [], explain=explain, audio=separation, pose=pose)
