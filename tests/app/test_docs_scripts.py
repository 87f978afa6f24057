"""Each benchmark or script that a page names takes the arguments that the page gives it.

They run for minutes or redraw the docs' pictures, so each is stopped once it has parsed them.
"""

import argparse
import shlex
import subprocess
import sys

import pytest

from doatrack.cli.commands import run
from support import manual

SCRIPTS = sorted(
    {
        command
        for page in manual.PAGES
        for command in manual.commands(page) + manual.spans(page)
        if manual.SCRIPT.match(command)
    }
)


def parsed(command):
    stopping = [sys.executable, manual.ROOT / "tests/support/parse_only.py"]
    words = shlex.split(command)[1:]
    return subprocess.run([*stopping, *words], cwd=manual.ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("command", SCRIPTS)
def test_a_script_takes_its_documented_arguments(command):
    result = parsed(command)
    assert result.returncode == 0, result.stderr
    run.configure(passed_on := argparse.ArgumentParser(allow_abbrev=False))
    assert passed_on.parse_known_args(result.stdout.split())[1] == []


@pytest.mark.parametrize(
    "command",
    [
        "python -m benchmarks.gone",
        "python -m benchmarks.tones --gone 1",
        "python benchmarks/reading.py --gone",
    ],
)
def test_a_name_or_flag_that_is_gone_is_noticed(command):
    result = parsed(command)
    assert (result.returncode != 0, "gone" in result.stderr) == (True, True)
