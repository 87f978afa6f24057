"""Every command of the README and the docs, run in the order of its page.

A command is changed only to keep it on loopback and in its folder, and to make it brief. What is
not run is in `NOT_RUN`, and the developers' scripts are in test_docs_scripts.py.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import pytest

from doatrack.cli import main
from support import manual, reader, workbench
from support.live import DEADLINE_S, Doatrack, free_port
from support.tools import require

NOT_RUN = {
    "python3 -m venv .venv": "sets up; .ci/run runs it",
    ".venv/bin/pip install -e '.[test]'": "sets up; .ci/run runs it",
    ".venv/bin/pytest -n auto": "is these tests; .ci/run runs it",
    ".venv/bin/pip install -e .": "needs a package index",
    "ssh -L 8642:127.0.0.1:8642 user@board": "needs a second machine",
    "doatrack run SOURCE --array ARRAY [": "is a synopsis",
    "source -> ring buffer": "is a diagram",
    "samples       snapshots": "is a diagram",
}
"""By how they begin."""
REPLACED = {
    r"^\S+/bin/|/data/|/etc/| --realtime": "",
    r"//(\*|board):": "//127.0.0.1:",
    r"kraken\.local": "127.0.0.1:5000",
    r"gpsd://(?= )": "gpsd://127.0.0.1:2947",
    r"--out web\S*": "--out web:0",
    r'"web"': '"web:0"',
    r"--out kraken(?=\s|$)": "--out kraken://:0",
    r"examples/subscriber.py": r"\g<0> tcp://127.0.0.1:5555",
    r"--azimuth 40 --out": "--azimuth 250 --out",  # where the test's transmitter is
}
PORT = r"(?:(?<=//:)|(?<=127.0.0.1:)|(?<=--port ))[1-9]\d{3}\b"
STAYS = re.compile(r"dask |doatrack stream ")
"""What runs on beside the commands that follow."""
HEARS_THE_TALKER = re.compile(r"doatrack run (mic|- |--config|tcp://\S+ --array respeaker)")


def commands(page):
    services = re.findall(r"^ExecStart=(.*)", manual.PAGES[page], re.MULTILINE)
    return [re.sub(r"^\w+\$ +", "", c).strip() for c in manual.commands(page) + services]


class Shell(ExitStack):
    """Runs one page's commands. Each port that the page names is a free one here."""

    def __init__(self):
        super().__init__()
        self._ports, self._beside = defaultdict(free_port), self.enter_context(ExitStack())
        self._last_run = None
        config = Path("doatrack.toml")
        config.write_text(self._local(config.read_text()))

    def run(self, written):
        command = self._local(written)
        if STAYS.match(command):
            self._start(command, self._beside, env=self._devices(command, self._beside))
        elif "subscriber.py" in command:
            self._subscribe(command)
        elif command.startswith("python -c"):
            assert self._start(command, self).wait(DEADLINE_S) == 0
        else:
            with ExitStack() as stack:
                self._doatrack(command, stack)
            self._beside.close()
            self._last_run = command

    def _local(self, text):
        for pattern, replacement in REPLACED.items():
            text = re.sub(pattern, replacement, text)
        assert set(re.findall(r"://([^:\s]*)", text)) <= {"", "127.0.0.1"}, "it leaves loopback"
        return re.sub(PORT, lambda port: str(self._ports[port[0]]), text)

    def _doatrack(self, command, stack):
        env, stdin = self._devices(command, stack), subprocess.DEVNULL
        producer, _, command = command.rpartition(" | ")
        program, *words = shlex.split(command)
        assert program == "doatrack", "teach the test this command, or list it in NOT_RUN"
        if producer:
            stdin = self._start(producer, stack, env=env, stdout=subprocess.PIPE).stdout
        # The pages give `check` other channels only to show what a fault looks like.
        expected = int(words[0] == "check" and "--channels" in words)
        words += brevity(command, from_a_device=bool(env))
        if not (env or producer or "://" in command):
            assert main(words) == expected, command
            return
        with Doatrack(*words, env=env, stdin=stdin) as process:
            assert process.status() == expected, command
            if HEARS_THE_TALKER.match(command):
                places = re.findall(r"^ +\d+ +([\d.]+)°", process.said(), re.MULTILINE)
                assert pytest.approx(reader.TALKER_DEG, abs=5) in map(float, places), command
            assert "does not answer" not in process.said()

    def _subscribe(self, command):
        """It reads what the page's last command publishes."""
        with ExitStack() as stack:
            env = self._devices(self._last_run, stack)
            run = stack.enter_context(Doatrack(*shlex.split(self._last_run)[1:], env=env))
            printed = Path("printed.txt")
            self._start(command, stack, stdout=stack.enter_context(printed.open("w")))
            run.until(lambda: re.match(rb"[\d.]+ s: track \d+ at \d+", printed.read_bytes()))

    def _devices(self, command, stack):
        """Starts what the command reads from. Returns the environment of a sound card."""
        if "heimdall://" in command:
            stack.enter_context(workbench.kraken(self._ports["5000"], "known.sigmf-data", 240_000))
        if "gpsd://" in command:
            stack.enter_context(workbench.gpsd(self._ports["2947"]))
        if "gnuradio" in command:
            stack.enter_context(workbench.gnuradio(self._ports["5555"], "capture.npy", 2.4e6))
        if ".m4a" in command:
            coding = "ffmpeg -v error -i take.wav -c:a aac -b:a 384k take.m4a"
            assert self._start(coding, stack).wait(DEADLINE_S) == 0
        if re.search(r" mic[ :]|arecord|devices|doatrack\.toml", command):
            return stack.enter_context(workbench.respeaker("meeting.flac"))
        return {}

    def _start(self, command, stack, env=None, **options):
        program, *words = shlex.split(command)
        words = [manual.ROOT / word if word.startswith("examples/") else word for word in words]
        if program in ("python", "dask", "doatrack"):
            start = [sys.executable, *["-m", program] * (program != "python")]
        else:
            require(shutil.which(program), program)
            start = [program]
        options |= {"env": os.environ | (env or {}), "stdin": subprocess.DEVNULL}
        return stack.enter_context(workbench.background(start + words, **options))


def brevity(command, from_a_device):
    name, more = command.split()[1], []
    if re.search(r"heimdall://|gnuradio", command):
        more += ["--duration", "0.9" if "heimdall" in command else "0.1"]
    elif name in ("demo", "simulate") or "sim:" in command:
        more += ["--duration", "2"]
    elif (from_a_device and name != "devices") or "run tcp:" in command:
        more += ["--duration", "3"]
    more += ["--overwrite"] * (name in ("run", "demo", "simulate"))
    return more + ["--no-realtime"] * (name == "demo")


def runnable(page):
    return [
        command
        for command in commands(page)
        if not command.startswith(tuple(NOT_RUN)) and not manual.SCRIPT.match(command)
    ]


@pytest.mark.parametrize("page", [page for page in manual.PAGES if runnable(page)])
def test_a_pages_commands_run(page, tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(reader.copy_to(tmp_path / "here", tmp_path_factory))
    with Shell() as shell:
        for command in runnable(page):
            shell.run(command)


def test_what_is_listed_as_not_run_is_still_on_a_page():
    written = [command for page in manual.PAGES for command in commands(page)]
    assert [start for start in NOT_RUN if not any(c.startswith(start) for c in written)] == []
