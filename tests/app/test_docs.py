"""The docs' snippets run, their samples of files are read, and their links and paths exist.

Commands, scripts and options each have a test_docs_*.py.
"""

import re
import shlex
import struct
import subprocess
import tomllib
from pathlib import Path
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from doatrack import Frame, load_array, load_calibration
from doatrack.cli import main
from doatrack.offline.trackfile import read_frames, read_truth
from doatrack.tracker.positions import Positions
from support import live, manual, reader


def python(path):
    exec(path.read_text("utf-8"), {})


def console(path):
    command, _, printed = path.read_text("utf-8").partition("\n")
    with live.Doatrack(
        *shlex.split(command)[2:], stdout=subprocess.PIPE, encoding="utf-8"
    ) as process:
        assert process.stdout.read() == printed


def sample_message(path):
    samples, sent = np.arange(8, dtype=np.int16).reshape(2, 4), []
    given = {"channels": 4, "count": 2, "stream_id": 1, "index": 9, "rate": 16000, "struct": struct}
    given |= {"samples": samples, "socket": SimpleNamespace(send=sent.append)}
    exec(path.read_text("utf-8"), given)
    assert sent == [live.message(samples, 9)]


def record(kind):
    def check(path):
        written = msgspec.json.decode(path.read_bytes())
        assert msgspec.json.decode(msgspec.json.encode(msgspec.convert(written, kind))) == written

    return check


def track_table(path):
    assert [len(frame.tracks) for frame in read_frames(path)] == [0, 1]
    assert main(["run", "talk.wav", "--array", "circle:4:0.032", "--out", "real.csv"]) == 0
    assert Path("real.csv").read_text().split()[0] == path.read_text().split()[0]


def scene(path):
    assert main(["simulate", str(path), "--duration", "1", "--out", "scene.wav"]) == 0


def entry_points(path):
    plugin = tomllib.loads((manual.ROOT / "tests/plugin/pyproject.toml").read_text())
    written = tomllib.loads(path.read_text())["project"]["entry-points"]
    assert written.items() <= plugin["project"]["entry-points"].items()


SAMPLES = {
    "arrays": [load_array, load_calibration],
    "bodies": [None, load_array],
    "cli": [None],
    "live": [None],
    "protocols": [record(Frame), track_table, record(Positions), sample_message],
    "python": [python, python, entry_points, entry_points],
    "respeaker": [scene],
    "simulator": [read_truth, scene],
}
"""What reads each block of a page but for `sh` and `text`, where that is not its language alone.
None is a file that test_docs_commands.py gives to a command."""
BY_LANGUAGE = {"python": python, "console": console}


def samples(page):
    return [block for block in manual.blocks(page) if block[0] not in ("sh", "text")]


@pytest.mark.parametrize("page", [page for page in manual.PAGES if samples(page)])
def test_a_pages_snippets_run_and_its_samples_are_read(
    page, tmp_path, tmp_path_factory, monkeypatch
):
    monkeypatch.chdir(reader.copy_to(tmp_path / "here", tmp_path_factory))
    readers = SAMPLES.get(page) or [BY_LANGUAGE[language] for language, _ in samples(page)]
    for (language, text), read in zip(samples(page), readers, strict=True):
        if read:
            (path := Path(f"sample.{language}")).write_text(text, "utf-8")
            read(path)


def test_no_command_hides_in_a_block_of_text():
    texts = [
        text for p in manual.PAGES for language, text in manual.blocks(p) if language == "text"
    ]
    assert re.findall(r"^\W*(?:doatrack|python3?|pip) .*", "".join(texts), re.MULTILINE) == []


@pytest.mark.parametrize("page", manual.PAGES)
def test_a_pages_links_and_paths_lead_somewhere(page):
    here = manual.ROOT / ("README.md" if page == "README" else f"docs/{page}.md")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", manual.PAGES[page]):
        linked = here.parent / target if target else here
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    ours = r"(?:^| )((?:\.ci|benchmarks|doatrack|examples|tests|tracker)/\S*)"
    paths = [path for span in manual.spans(page) for path in re.findall(ours, span)]
    assert [path for path in paths if not (manual.ROOT / path).exists()] == []


def test_the_extras_that_pages_name_are_those_declared():
    project = tomllib.loads((manual.ROOT / "pyproject.toml").read_text())["project"]
    spans = [span for page in manual.PAGES for span in manual.spans(page)]
    named = {span[1:-1] for span in spans if re.fullmatch(r"\[[a-z]\w+\]", span)}
    assert named == project["optional-dependencies"].keys() - {"test", "dev"}
