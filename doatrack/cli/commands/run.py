"""`doatrack run`: track one source into sinks."""

import argparse

from doatrack.runtime.options import (
    AudioOptions,
    InputOptions,
    OutputOptions,
    TrackOptions,
    add_options,
    read_options,
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, InputOptions, OutputOptions, AudioOptions, TrackOptions)


def main(args: argparse.Namespace) -> int:
    inputs, outputs = read_options(args, InputOptions), read_options(args, OutputOptions)
    tracking, audio = read_options(args, TrackOptions), read_options(args, AudioOptions)
    from doatrack.runtime.session import run  # NumPy and LLVM load here, and not for --help

    run(inputs, tracking, outputs, config=args.config, audio=audio)
    return 0
