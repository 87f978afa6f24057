"""Starts a script as `python ARGUMENTS` would, and stops it once it has parsed its arguments.

Prints those that it passes on to doatrack. A script with no parser is imported, and may have none.
"""

import argparse
import runpy
import sys
from pathlib import Path

PARSE = argparse.ArgumentParser.parse_known_args


def parse_known_args(parser):
    print(*PARSE(parser)[1])
    sys.exit(0)


def parse_args(parser):
    if unknown := PARSE(parser)[1]:
        parser.error(f"unrecognized arguments: {unknown}")
    sys.exit(0)


def main(first, *arguments):
    if first == "-m":
        module, *arguments = arguments
        path, sys.path[0] = Path(module.replace(".", "/") + ".py"), str(Path.cwd())
    else:
        path, sys.path[0] = Path(first), str(Path(first).resolve().parent)
    sys.argv = [str(path), *arguments]
    argparse.ArgumentParser.parse_args = parse_args
    argparse.ArgumentParser.parse_known_args = parse_known_args
    has_parser = "ArgumentParser(" in path.read_text("utf-8")
    runpy.run_path(str(path), run_name="__main__" if has_parser else path.stem)
    if arguments:
        sys.exit(f"{path} has no parser for {arguments}")


if __name__ == "__main__":
    main(*sys.argv[1:])
