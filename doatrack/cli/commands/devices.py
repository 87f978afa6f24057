"""`doatrack devices`: the audio inputs that `mic:NAME` can name."""

import argparse

from doatrack.sinks.text import columns, printable
from doatrack.tracker.errors import DoatrackError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "List the audio inputs. Use one as mic:NUMBER, or as mic:NAME with any words\n"
        "that only its name has."
    )


def main(args: argparse.Namespace) -> int:
    from doatrack.sources.microphone import list_devices

    devices = list_devices()
    if not devices:
        raise DoatrackError(
            "there are no audio inputs. Is one plugged in, may this user use it, and does no other "
            "program hold it?"
        )
    figures = [(str(d.number), str(d.channels), f"{d.rate_hz:g} Hz") for d in devices]
    lines = columns([("number", "channels", "usual rate"), *figures]).splitlines()
    names = [f"{d.name} ({d.host}){', the default' * d.default}" for d in devices]
    for line, name in zip(lines, ["name", *names], strict=True):
        print(f"{line}  {printable(name)}")
    return 0
