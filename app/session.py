"""A whole run: what is checked, opened and closed, and in which order."""

import sys
from contextlib import ExitStack, closing

from doatrack.inputs import given_array, open_input
from doatrack.loop import track
from doatrack.options import InputOptions, OutputOptions, TrackOptions
from doatrack.outputs import (
    default_sinks,
    files_read,
    open_sinks,
    protect,
    sink_options,
    sink_targets,
)
from doatrack.sinks.progress import Progress


def run(
    inputs: InputOptions, tracking: TrackOptions, outputs: OutputOptions, config: str | None = None
) -> None:
    specs = outputs.out or default_sinks()
    written = sink_targets(specs)
    read = files_read(inputs, tracking.noise, tracking.calibration, config)
    protect(written, read, outputs.overwrite)
    array = given_array(inputs)
    with ExitStack() as stack:
        source = stack.enter_context(open_input(inputs, array))
        options = sink_options(source, tracking, outputs.overwrite)
        on_screen = "terminal" in specs or ("-" in written and sys.stdout.isatty())
        progress = Progress(source.info, options, inputs.duration_s, bar=not on_screen)
        stack.enter_context(closing(progress))
        sinks = stack.enter_context(open_sinks(specs, options))
        track(source, tracking, [*sinks, progress])
