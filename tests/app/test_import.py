"""What `import doatrack` gives, in an interpreter that has imported nothing else."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


def after_import(expression, folder):
    command = [sys.executable, "-c", f"import sys, doatrack; print({expression})"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_and_listing_the_names_loads_neither_numba_nor_numpy(tmp_path):
    loaded = "(dir(doatrack), doatrack.__version__) and {'numba', 'numpy'} & set(sys.modules)"
    assert after_import(loaded, tmp_path) == "set()"


def test_dir_lists_the_public_names_and_each_is_there(tmp_path):
    listed = after_import("*(n for n in dir(doatrack) if getattr(doatrack, n))", tmp_path).split()
    assert {"Tracker", "load_array", "bounds", "narrowband", "__version__"} <= set(listed)
    assert "importlib" not in listed


@pytest.mark.parametrize("name", ["bounds", "narrowband"])
def test_a_public_module_needs_no_import_of_its_own(tmp_path, name):
    assert after_import(f"doatrack.{name}.__name__", tmp_path) == f"doatrack.{name}"


def test_the_version_is_the_project_s(tmp_path):
    assert after_import("doatrack.__version__", tmp_path) == PROJECT["version"]


def test_tracking_a_file_loads_nothing_that_it_does_not_need(tmp_path):
    main = "__import__('doatrack.cli').cli.main"
    after_import(f"{main}('simulate talker --duration 2 --out x.wav'.split())", tmp_path)
    heavy = "{'numba', 'scipy.fft', 'scipy.linalg', 'rich', 'zmq', 'matplotlib'} & set(sys.modules)"
    ran = f"{main}('run x.wav --out x.jsonl'.split()), {heavy}"
    assert after_import(ran, tmp_path) == "0 set()"
