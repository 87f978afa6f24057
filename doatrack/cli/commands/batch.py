"""`doatrack batch`: track many recordings, each into a file of its own."""

import argparse
from functools import partial
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from doatrack.runtime.options import (
    AudioOptions,
    InputOptions,
    TrackOptions,
    add_options,
    described,
    read_options,
)
from doatrack.tracker.errors import InputError


class BatchOptions(Struct, frozen=True, kw_only=True):
    """The batch."""

    out_dir: Annotated[str, described("folder for the results", "FOLDER")] = "tracks"
    jobs: Annotated[
        Annotated[int, Meta(ge=1, le=1024)] | None,
        described("recordings to track at once; by default one for each core", "N"),
    ] = None
    scheduler: Annotated[
        str | None, described("run on the Dask cluster with this scheduler", "ADDRESS")
    ] = None
    overwrite: Annotated[bool, Meta(description="track again, and replace what exists")] = False


FileOptions = msgspec.defstruct(
    "FileOptions",
    [
        (option.name, option.type, msgspec.field(default=option.default, name=option.encode_name))
        for option in msgspec.structs.fields(InputOptions)
        if option.name not in ("source", "format", "realtime", "start")
    ],
    namespace={"__doc__": "The input."},
)
"""Those of the input's options that many files can share."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings", nargs="+", metavar="PATH", help="a folder, a pattern or a file"
    )
    add_options(parser, FileOptions, BatchOptions, AudioOptions, TrackOptions, refused=["--pose"])


def main(args: argparse.Namespace) -> int:
    inputs = InputOptions(**msgspec.structs.asdict(read_options(args, FileOptions)))
    options, tracking = read_options(args, BatchOptions), read_options(args, TrackOptions)
    # NumPy loads here, and not for --help.
    from doatrack.offline.archive.audio import checked_audio, without_audio
    from doatrack.offline.archive.batch import track_all
    from doatrack.offline.archive.cluster import run_on_cluster
    from doatrack.offline.archive.job import Recipe
    from doatrack.offline.archive.local import run_locally
    from doatrack.offline.archive.results import Results
    from doatrack.offline.archive.search import absolute, find_recordings
    from doatrack.runtime.inputs import given_array
    from doatrack.runtime.loop import given_calibration

    if tracking.pose:
        raise InputError("--pose is of one recording. A batch takes each one's from --record.")
    given_calibration(tracking)  # a fault in it is said once, not for each recording
    tracking = msgspec.structs.replace(
        tracking,
        noise=tracking.noise and str(absolute(tracking.noise)),
        calibration=tracking.calibration and str(absolute(tracking.calibration)),
    )
    array = given_array(inputs)
    audio = checked_audio(read_options(args, AudioOptions))
    recipe = Recipe(msgspec.structs.replace(inputs, array=None), tracking, array, audio)
    recordings = find_recordings(args.recordings, raw_too=inputs.dtype is not None)
    run = partial(run_locally, processes=options.jobs)
    if options.scheduler is not None:
        run = partial(run_on_cluster, address=options.scheduler)
    results = Results(absolute(options.out_dir))
    recordings = without_audio(recordings, results)
    return 0 if track_all(recordings, recipe, results, run, options.overwrite) else 1
