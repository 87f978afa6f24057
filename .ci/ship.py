"""Checks that the last commit works once it is installed, in a new venv outside the checkout.

    python .ci/ship.py [wheel] [sdist] [git]

With no argument all three ways are checked. It needs git, the `build` package and a package index.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WAYS = ("wheel", "sdist", "git")
ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
TIMEOUT_S = 1200


def run(*command, cwd, status=0):
    done = subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=TIMEOUT_S
    )
    said = (
        f"{' '.join(map(str, command))} ended with {done.returncode}:\n{done.stdout}{done.stderr}"
    )
    require(done.returncode == status, said)
    return done


def require(condition, problem):
    if not condition:
        sys.exit(problem)


def requirement(way, clone):
    if way == "git":
        return f"git+{clone.as_uri()}"
    run(sys.executable, "-m", "build", f"--{way}", "--outdir", clone.parent / way, cwd=clone)
    (built,) = (clone.parent / way).iterdir()
    return built


def check_files(clone, package):
    """Every committed file of the product is installed, be it code, a preset or the web page."""
    project = tomllib.loads((clone / "pyproject.toml").read_text())
    for name, folder in project["tool"]["setuptools"]["package-dir"].items():
        home = package.parent.joinpath(*name.split("."))
        files = run("git", "ls-files", cwd=clone / folder).stdout.splitlines()
        missing = [file for file in files if not (home / file).is_file()]
        require(not missing, f"{folder}/ is installed without {', '.join(missing)}")


def check_imports(python, folder):
    """Nothing is imported that is neither a dependency nor an extra."""
    script = """if True:
        import importlib, importlib.metadata, pkgutil, doatrack
        for module in pkgutil.walk_packages(doatrack.__path__, "doatrack."):
            try:
                module.name.endswith("__main__") or importlib.import_module(module.name)
            except ModuleNotFoundError as error:
                if error.name not in ("distributed", "h5py", "matplotlib"):
                    raise
        for entry in importlib.metadata.distribution("doatrack").entry_points:
            entry.load()
    """
    run(python, "-c", script, cwd=folder)


def check_tracking(doatrack, folder):
    """A built-in scene has a talker at 60°. It goes through a file, with a preset as the array."""
    array = ("--array", "respeaker-usb-v2")
    require(array[1] in run(doatrack, "arrays", cwd=folder).stdout, "a preset is not listed")
    run(doatrack, "simulate", "talker", *array, "--out", "talker.wav", cwd=folder)
    frames = run(doatrack, "run", "talker.wav", *array, cwd=folder).stdout.splitlines()
    azimuths = [track["azimuth_deg"] for line in frames for track in json.loads(line)["tracks"]]
    hits = sum(abs(azimuth - 60) < 10 for azimuth in azimuths)
    require(hits > len(frames) / 2, f"the talker is in only {hits} of {len(frames)} frames")
    table = run(doatrack, "batch", ".", *array, cwd=folder).stdout
    require("talker.wav" in table, f"batch lists no track:\n{table}")
    advice = run(doatrack, "plot", "tracks/talker.wav.jsonl", cwd=folder, status=2).stderr
    require("pip install" in advice, f"a missing extra is not explained:\n{advice}")


def check_page(doatrack, clone, folder):
    command = (doatrack, "run", "sim:talker", "--realtime", "--out", "web:0")
    with subprocess.Popen(
        command, cwd=folder, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            urls = (re.search(r"http://127\.0\.0\.1:\d+", line) for line in process.stderr)
            url = next(filter(None, urls), None)
            require(url, "the web view did not start")
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for file in (clone / "sinks" / "web" / "page").iterdir():
                with direct.open(f"{url[0]}/{file.name}", timeout=60) as answer:
                    require(answer.read() == file.read_bytes(), f"{file.name} is served wrongly")
        finally:
            process.kill()


def check_plugin(python, doatrack, clone, folder):
    run(python, "-m", "pip", "install", clone / "tests" / "plugin", cwd=folder)
    arguments = "run buzzer://250 --array circle:4:0.05 --out bearings:heard.txt"
    run(doatrack, *arguments.split(), cwd=folder)
    azimuth = float((folder / "heard.txt").read_text().split()[-1])
    require(abs(azimuth - 250) < 5, f"the plug-in's source is heard at {azimuth}°")


def check(way, scratch):
    clone, home, folder = scratch / "clone", scratch / "venv", scratch / "user"
    run("git", "clone", ROOT, clone, cwd=scratch)
    venv.create(home, with_pip=True)
    folder.mkdir()
    scripts = home / ("Scripts" if os.name == "nt" else "bin")
    python, doatrack = scripts / "python", scripts / "doatrack"
    run(python, "-m", "pip", "install", "--no-compile", requirement(way, clone), cwd=folder)
    where = run(python, "-c", "import doatrack; print(doatrack.__path__[0])", cwd=folder)
    package = Path(where.stdout.strip())
    require(package.is_relative_to(home), f"doatrack is imported from {package}")
    check_files(clone, package)
    check_imports(python, folder)
    check_tracking(doatrack, folder)
    check_page(doatrack, clone, folder)
    check_plugin(python, doatrack, clone, folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("ways", nargs="*", metavar="WAY", help=", ".join(WAYS))
    for way in parser.parse_args().ways or WAYS:
        require(way in WAYS, f"{way} is not one of {', '.join(WAYS)}")
        with tempfile.TemporaryDirectory() as scratch:
            check(way, Path(scratch).resolve())
        print(f"{way}: works", flush=True)
