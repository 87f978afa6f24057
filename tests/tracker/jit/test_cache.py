"""The cache of kernels may be stale, damaged, full or read-only. Each means compiling again."""

import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pytest

HEAD = "from doatrack.tracker.jit.kernel import kernel\n"
INNER = HEAD + "FACTOR = {}\n@kernel\ndef double(x: int) -> int:\n    return 2 * x\n"
OUTER = HEAD + (
    "from doatrack.tracker.jit.layouts import Ints1\nfrom .inner import FACTOR, double\n"
    "@kernel\ndef scaled(x: Ints1, n: int) -> int:\n    return FACTOR * double(x[n])\n"
)
CALL = """
import numpy, sys
from doatrack.tracker.jit import loader
from pack.outer import scaled
compiles = []
loader.on_compile.append(lambda: compiles.append(1))
print(scaled(numpy.array([7, 9])[:1], {}), len(compiles), int("numba" in sys.modules))
"""
CACHED, COMPILED, COMPILED_HERE = (0, 0), (1, 0), (1, 1)


@pytest.fixture
def pack(tmp_path):
    """Two kernels in two files."""
    folder = tmp_path / "pack"
    folder.mkdir()
    (folder / "inner.py").write_text(INNER.format(1))
    (folder / "outer.py").write_text(OUTER)
    return folder


def run(pack, before="", index=0, **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(pack.parent / "cache")} | environment
    command = [sys.executable, "-B", "-c", before + CALL.format(index)]
    return subprocess.run(command, cwd=pack.parent, env=environment, capture_output=True, text=True)


def call(*arguments, **environment):
    """The result, and where its code came from."""
    done = run(*arguments, **environment)
    assert (done.returncode, done.stderr) == (0, "")
    result, *origin = map(int, done.stdout.split())
    return result, tuple(origin)


def test_a_change_in_a_called_kernels_file_renews_the_caller(pack):
    assert [call(pack), call(pack)] == [(14, COMPILED), (14, CACHED)]
    (pack / "inner.py").write_text(INNER.format(3))
    assert call(pack) == (42, COMPILED)


def flipped(data):
    damaged = bytearray(data)
    for place in random.Random(0).sample(range(len(data) // 2, len(data)), 20):
        damaged[place] ^= 0x55
    return damaged


@pytest.mark.parametrize("damage", [lambda data: b"", flipped], ids=["emptied", "flipped"])
def test_a_damaged_cache_is_compiled_again_and_mended(pack, damage):
    call(pack)
    for path in pack.parent.rglob("*.o"):
        path.write_bytes(damage(path.read_bytes()))
    assert [call(pack), call(pack)] == [(14, COMPILED), (14, CACHED)]


def test_a_full_disk_leaves_no_stale_or_partial_code_behind(pack):
    call(pack)
    (pack / "inner.py").write_text(INNER.format(3))
    full = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (100, 100))"
    assert [call(pack, full), call(pack)] == [(42, COMPILED), (42, COMPILED)]
    assert len(list(pack.parent.glob("cache/*/*"))) == 2


def test_an_install_that_cannot_be_written_caches_in_the_home_or_nowhere(pack):
    (pack / "__pycache__").touch()
    home = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": "", "HOME": str(pack.parent)}
    assert [call(pack, **home), call(pack, **home)] == [(14, COMPILED), (14, CACHED)]
    assert call(pack, **home | {"HOME": str(Path(os.devnull, "home"))}) == (14, COMPILED)


def test_each_processor_has_its_own_code(pack):
    generic = {"NUMBA_CPU_NAME": "generic"}
    assert [call(pack), call(pack, **generic)] == [(14, COMPILED)] * 2
    assert [call(pack), call(pack, **generic)] == [(14, CACHED)] * 2


@pytest.mark.parametrize("executable", ["", "/nowhere/python3", "/bin/false"])
def test_where_no_worker_starts_the_process_compiles_for_itself(pack, executable):
    assert call(pack, f"import sys; sys.executable = {executable!r}") == (14, COMPILED_HERE)


def test_a_wild_index_can_be_trapped(pack):
    assert run(pack, index=1, NUMBA_BOUNDSCHECK="0").stdout.startswith("18 ")
    assert -run(pack, index=1, NUMBA_BOUNDSCHECK="1").returncode in (signal.SIGILL, signal.SIGTRAP)
