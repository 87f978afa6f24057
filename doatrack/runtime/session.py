"""A whole run: what is checked, opened and closed, and in which order."""

import gc
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache

from msgspec import structs

from doatrack.runtime.audio import Separation, audio_targets, check_audio, is_asked_for, plays
from doatrack.runtime.compiling import saying_if_it_compiles
from doatrack.runtime.inputs import Input, given_array, open_input, source_name
from doatrack.runtime.loop import track
from doatrack.runtime.options import AudioOptions, InputOptions, OutputOptions, TrackOptions
from doatrack.runtime.outputs import default_sinks, files_read, open_sinks, protect, sink_targets
from doatrack.runtime.plugins import source_scheme
from doatrack.runtime.poses import PoseFeed, fixed_options, pose_files, posed
from doatrack.sinks.progress import Progress
from doatrack.sinks.recorder import open_recorder, recording_paths
from doatrack.sinks.recorder.poses import PoseRecorder, pose_path
from doatrack.tracker import compiled
from doatrack.tracker.array.ambisonics import has_open_order
from doatrack.tracker.array.geometry import Array
from doatrack.tracker.jit.loader import prepare
from doatrack.tracker.pace import paced
from doatrack.tracker.streams import Block, SinkOptions

PATIENT_SCHEMES = ("file", "stdin", "sim")
"""These lose nothing by waiting. Any other may turn out to be live."""


def run(
    inputs: InputOptions,
    tracking: TrackOptions,
    outputs: OutputOptions,
    config: str | None = None,
    audio: AudioOptions | None = None,
) -> None:
    check_audio(audio := audio or AudioOptions())
    inputs = structs.replace(inputs, realtime=inputs.realtime or plays(audio))
    specs = outputs.out or default_sinks()
    written = sink_targets(specs)
    recorded = (
        [*recording_paths(outputs.record), pose_path(outputs.record)] if outputs.record else []
    )
    read = files_read(inputs, tracking.noise, tracking.calibration, config)
    read += [*pose_files(tracking), pose_path(source_name(inputs))]
    protect([*written, *recorded, *audio_targets(audio)], read, outputs.overwrite)
    array, name = given_array(inputs), source_name(inputs)

    # The summary is printed last, when the terminal view has let go of the screen.
    with saying_if_it_compiles(), ExitStack() as last, ExitStack() as stack:
        source = None
        if array is None or opens_first(str(inputs.source), array):
            source = stack.enter_context(open_input(inputs, array))
            array = source.array
            tracking = paced(tracking, array, source.info.rate_hz, iq=source.info.iq)
        tracking, pose = posed(tracking, source)
        if pose:
            stack.callback(pose.close)
        # Sinks come before a live source, so that a port in use is found at once, and a
        # subscriber can be there for the first frame.
        options = SinkOptions(
            array=array,
            source_name=name,
            interval_s=tracking.interval_s,
            overwrite=outputs.overwrite,
            separated=is_asked_for(audio, []),
            posed=pose is not None,
            recording=source is not None and source.info.length is not None,
        )
        sinks = stack.enter_context(open_sinks(specs, options))
        if source is None or source.info.live or inputs.realtime:
            prepare_for_live(array, inputs, source, is_asked_for(audio, sinks))
        source = source or stack.enter_context(open_input(inputs, array))

        separation = None
        if is_asked_for(audio, sinks):
            protect(audio_targets(audio), source.files, outputs.overwrite)
            separation = stack.enter_context(Separation(audio, source, sinks, outputs.overwrite))

        on_screen = "terminal" in specs or ("-" in written and sys.stdout.isatty())
        progress = Progress(source.info, options, inputs.duration_s, bar=not on_screen)
        sinks.append(last.enter_context(closing(progress)))
        if pose:
            pose.stream = source
        taps = [_record(source, outputs, stack)] if outputs.record else []
        taps += [_record_pose(tracking, pose, outputs, stack)] if outputs.record else []
        track(source, tracking, sinks, taps, progress.explain, separation, pose)


def opens_first(source: str, array: Array) -> bool:
    """Whether a source is opened before the kernels are warm: it can wait, or settles the array."""
    return has_open_order(array) or source_scheme(source) in PATIENT_SCHEMES


def prepare_for_live(
    array: Array, inputs: InputOptions, source: Input | None, separated: bool
) -> None:
    """Compiling takes seconds, which a live source cannot wait."""
    if array.model:
        kinds = [array.model.radio]
    elif source is not None:
        kinds = [source.info.iq]
    elif source_scheme(str(inputs.source)).startswith("heimdall"):
        kinds = [True]
    elif inputs.carrier_hz is not None or source_scheme(str(inputs.source)) == "mic":
        kinds = [inputs.carrier_hz is not None]
    else:
        kinds = [False, True]  # only the first message will tell sound from IQ
    sound = compiled.SOUND + compiled.SEPARATION * separated
    prepare(module for iq in kinds for module in (compiled.IQ if iq else sound))
    # A full collection would walk every module's objects, and delay a frame by several ms.
    gc.freeze()


def _record(source: Input, outputs: OutputOptions, stack: ExitStack) -> Callable[[Block], None]:
    name = str(outputs.record)
    protect(recording_paths(name), source.files, outputs.overwrite)
    recorder = open_recorder(
        name,
        lambda: replace(source.info, array=source.array, start_unix_s=source.start_unix_s),
        outputs.overwrite,
    )
    return stack.enter_context(closing(recorder)).write


def _record_pose(
    tracking: TrackOptions, pose: PoseFeed | None, outputs: OutputOptions, stack: ExitStack
) -> Callable[[Block], None]:
    """With the first block, an earlier recording's pose gives way too."""
    name, fixed = str(outputs.record), fixed_options(tracking)
    if not (pose or fixed):
        remove = cache(lambda: pose_path(name).unlink(missing_ok=True))
        return lambda block: remove()
    recorder = stack.enter_context(closing(PoseRecorder(name, fixed, outputs.overwrite)))
    if pose:
        pose.recorder = recorder
    return lambda block: recorder.start()
