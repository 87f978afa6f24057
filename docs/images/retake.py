"""Takes web.png and plot.png anew from the demo. Needs playwright, and Chromium on the PATH."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

HERE = Path(__file__).resolve().parent
DOATRACK = (sys.executable, "-m", "doatrack")
OFFLINE = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
)


def web() -> None:
    """A moment late in the demo at which its three tracks are all active."""
    command = [*DOATRACK, "demo", "--out", "web:0"]
    with (
        sync_playwright() as playwright,
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as demo,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page(viewport={"width": 1200, "height": 700}, device_scale_factor=1.5)
        page.goto(re.search(r"http://\S+", demo.stderr.readline().decode())[0])
        expect(page.locator("#polar .sensor")).to_have_count(8, timeout=120_000)
        page.wait_for_function(
            """() => parseFloat(document.getElementById("time").textContent) > 21
                && document.querySelectorAll("#polar .track:not(.paused)").length === 3
                && (window.requestAnimationFrame = () => {})""",  # holds the picture
            timeout=120_000,
        )
        page.screenshot(path=HERE / "web.png")
        demo.terminate()


def plot() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for arguments in (
            ("simulate", "demo", "--out", "demo.wav"),
            ("run", "demo.wav", "--out", "demo.jsonl"),
            ("plot", "demo.jsonl", "--truth", "demo.truth.csv"),
        ):
            subprocess.run([*DOATRACK, *arguments], cwd=folder, check=True)
        shutil.copy(Path(folder, "demo.png"), HERE / "plot.png")


if __name__ == "__main__":
    plot()
    web()
