"""The demo, and what a run shows on a real terminal."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from doatrack.cli import main
from support.live import DEADLINE_S


def on_a_terminal(*arguments, interrupt_at=None):
    """All that the command writes to a pseudo-terminal."""
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "80", "LINES": "24", "PYTHONUTF8": "1"}
    command = [sys.executable, "-m", "doatrack", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | environment)
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # how Linux says that the other end has closed
        while data := os.read(ours, 1 << 16):
            shown += data
            if interrupt_at and interrupt_at.encode() in shown:
                process.send_signal(signal.SIGINT)
                interrupt_at = None
    os.close(ours)
    assert process.wait(DEADLINE_S) == 0
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l"), "the cursor stays hidden"
    return re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode())


def test_piped_it_prints_a_line_a_second_and_a_small_error_with_no_extras():
    absent = ["sounddevice", "matplotlib", "h5py", "dask"]
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({absent}));"
        "from doatrack.cli import main; sys.exit(main(['demo']))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    text = done.stdout.decode()
    assert "\x1b" not in text
    assert len(re.findall(r"^ *\d+\.0 s \| true", text, re.MULTILINE)) == 24
    assert float(re.search(r"Median error ([\d.]+)°", text)[1]) < 4
    assert int(re.search(r"for (\d+)% of the time", text)[1]) >= 85


def test_frames_on_standard_output_are_not_mixed_with_the_report(capfd):
    assert main(["demo", "talker", "--duration", "2", "--out", "-"]) == 0
    out, err = capfd.readouterr()
    assert len([json.loads(line) for line in out.splitlines()]) == 40
    assert "Median error" in err


def test_the_demo_tracks_at_its_scenes_wave_speed(tmp_path, capsys):
    (tmp_path / "sonar.toml").write_text(
        'array = "line:4:0.15"\nspeed_m_s = 1500\nduration_s = 3\n'
        '[[emitter]]\nsignal = "voice"\nazimuth_deg = 50\n'
    )
    assert main(["demo", str(tmp_path / "sonar.toml")]) == 0
    assert float(re.search(r"Median error ([\d.]+)°", capsys.readouterr().out)[1]) < 2


def test_on_a_terminal_it_is_live_and_ctrl_c_still_gives_the_error():
    shown = on_a_terminal("demo", "talker", "--duration", "1000", interrupt_at="active")
    assert re.search(r"active +60\.0° +15\.0°", shown)
    assert "Median error" in shown.splitlines()[-1]


def test_a_replay_on_a_terminal_has_a_bar_and_then_a_summary(tmp_path):
    shown = on_a_terminal("run", "sim:talker", "--duration", "2", "--out", tmp_path / "x.jsonl")
    assert re.search(r"sim:talker ━+ 100% 2\.0 s", shown)
    assert re.search(r"1 track in 2\.0 s:\s+track .*\s+1 .* (59|60)\.\d°", shown)
