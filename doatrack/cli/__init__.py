"""The command line: picks a command, and turns its errors into one line and an exit status.

Each command is a module of `commands` with `configure(parser)` and `main(args) -> int`. Only the
chosen one is imported.
"""

import argparse
import atexit
import gc
import importlib
import io
import logging
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from typing import NoReturn

import doatrack
from doatrack.cli.examples import epilog
from doatrack.runtime.interrupts import signals_interrupt
from doatrack.sinks.text import printable
from doatrack.tracker.errors import DoatrackError, InputError

log = logging.getLogger("doatrack")

COMMANDS = {
    "demo": "track a built-in scene, and show it beside the truth",
    "run": "track a microphone array, a recording or a stream",
    "locate": "find positions from the tracks of several arrays, or of one that moves",
    "batch": "track a folder of recordings",
    "stream": "publish a source's samples over ZMQ, to be tracked elsewhere",
    "devices": "list the audio inputs",
    "arrays": "list the array presets, or describe one array",
    "check": "find wiring and geometry faults from a few seconds of one sound",
    "calibrate": "measure each sensor's gain and phase or delay",
    "simulate": "write a scene's samples and truth",
    "summary": "say who was heard from where, and for how long",
    "plot": "draw a track file's directions against time",
    "bounds": "say how accurate an array can be",
    "compile": "compile the kernels ahead, for an image or a service",
}
THREAD_LIMITS = (
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Without `argv`, the process is taken to be ours to set up."""
    if argv is None:
        _set_up_process()
    with _messages_on_stderr(), signals_interrupt():
        try:
            status = _dispatch(sys.argv[1:] if argv is None else argv)
            sys.stdout.flush()
        except KeyboardInterrupt:
            return 0
        except DoatrackError as error:
            log.error(error)
            return 2 if isinstance(error, InputError) else 1
        except OSError as error:
            log.error(f"{error.filename or 'input or output failed'}: {error.strerror or error}.")
            _drop_unwritten_output()
            return 1
        except UnicodeEncodeError as error:
            log.error(f"this locale cannot spell the name {error.object!a}. Set PYTHONUTF8=1.")
            return 2
        except MemoryError:
            log.error("out of memory. Use a shorter --window or a narrower --band.")
            return 1
    return status


def _set_up_process() -> None:
    # Our matrices are too small to share out, and idle BLAS threads spin. NumPy is not loaded yet.
    for variable in THREAD_LIMITS:
        os.environ.setdefault(variable, "1")
    # Looking for garbage among the modules' objects, as they load and at exit, slows a start.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every locale has a degree sign


def _dispatch(argv: Sequence[str]) -> int:
    parser = _Parser(prog="doatrack", description="Real-time direction-of-arrival tracking.")
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, purpose in COMMANDS.items():
        # An abbreviated flag would break its user's scripts when a similar one is added.
        subparser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if argv and argv[0] == name:
            command = importlib.import_module(f"doatrack.cli.commands.{name}")
            command.configure(subparser)
            subparser.epilog = epilog(name)
            subparser.formatter_class = argparse.RawDescriptionHelpFormatter
            args = subparser.parse_args(_join_negatives(argv[1:]))
            _warn_of_repeats(argv[1:], args)
            return int(command.main(args))
    if parser.parse_args(argv).version:
        print(f"doatrack {doatrack.__version__}")
    else:
        parser.print_help()
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _join_negatives(argv: Sequence[str]) -> list[str]:
    """argparse would take the value in `--band -5e3:5e3` for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _warn_of_repeats(argv: Sequence[str], args: argparse.Namespace) -> None:
    """argparse keeps the last of a flag's values without a word. A switch's negative counts too."""
    words = takewhile(lambda word: word != "--", argv)
    names = (flag[1] for word in words if (flag := re.fullmatch(r"--(?:no-)?([\w-]+)(=.*)?", word)))
    for name, count in Counter(names).items():
        value = getattr(args, name.replace("-", "_"), None)
        if count > 1 and not isinstance(value, list):
            last = f"--{'' if value else 'no-'}{name}" if isinstance(value, bool) else value
            times = "twice" if count == 2 else f"{count} times"
            log.warning(f"--{name} is given {times}; the last one counts: {last}.")


def _drop_unwritten_output() -> None:
    """Python would otherwise try once more at exit, and complain of it."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        # sys.stderr is looked up each time, because a live view replaces it while it is shown.
        with suppress(OSError):
            sys.stderr.write(f"doatrack: {level}{printable(record.getMessage())}\n")


@contextmanager
def _messages_on_stderr() -> Iterator[None]:
    handler = _Messages()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
