"""Object files on disk. One that is stale, damaged or cannot be written is compiled again."""

import functools
import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

from doatrack.tracker.jit.machine import checks_bounds, processor

DIGEST = 32


def find(module: str) -> tuple[Path, bytes] | None:
    """The folder that has its object code, and that code."""
    for folder in folders(module):
        with suppress(OSError):
            stored = (folder / _name(module)).read_bytes()
            if stored[:DIGEST] == _checksum(module, stored[DIGEST:]):
                return folder, stored[DIGEST:]
    return None


def write(module: str, code: bytes) -> None:
    """To the first folder that takes it."""
    for folder in folders(module):
        partial = folder / f"{_name(module)}.{os.getpid()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(module, code) + code)
            partial.replace(folder / _name(module))
            return
        except OSError:
            with suppress(OSError):
                partial.unlink()


def folders(module: str) -> list[Path]:
    """The user's choice alone; or beside the source, and then in the user's own cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "doatrack")]
    found = [_source(module) / "__pycache__"]
    with suppress(RuntimeError):  # there may be no home
        own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        found.append(Path(own or Path.home() / ".cache", "doatrack"))
    return found


def _source(module: str) -> Path:
    return Path(str(sys.modules[module].__file__)).parent


def _name(module: str) -> str:
    """Machines of several kinds may share a folder."""
    target = repr((processor(), checks_bounds(), object.__basicsize__))
    return f"{module.rpartition('.')[2]}-{hashlib.sha256(target.encode()).hexdigest()[:12]}.o"


def _checksum(module: str, code: bytes) -> bytes:
    """Damaged machine code would crash the process."""
    return hashlib.sha256(_stamp(_source(module)) + _name(module).encode() + code).digest()


@functools.cache
def _stamp(kernels: Path) -> bytes:
    """Of all the kernels, as they share constants and records, and of the compiler."""
    files = [*sorted(kernels.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
