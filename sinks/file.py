"""An output file that holds whole records at every moment."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

from doatrack.tracker.errors import DoatrackError, InputError


def already_exists(path: Path | str) -> InputError:
    return InputError(f"{path} exists. Give --overwrite to replace it.")


def target(spec: str, scheme: str) -> str:
    """The file that a sink's name stands for; `-` is standard output."""
    return "-" if spec == scheme else spec.removeprefix(f"{scheme}:")


class OutputFile:
    """Unbuffered, so that what was appended survives `kill -9`.

    Until the first record, nothing is harmed: a run that fails to start leaves no empty file,
    and does not empty the one that it was to overwrite.
    """

    def __init__(self, name: str, overwrite: bool) -> None:
        self.name = "standard output" if name == "-" else name
        self.size = 0
        self._path = Path(name)
        self._created = name != "-" and not os.path.lexists(name)
        try:
            if name == "-":
                self._descriptor = os.dup(sys.__stdout__.fileno() if sys.__stdout__ else -1)
            elif not overwrite and self._path.is_file():
                raise already_exists(name)
            else:
                flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
                self._descriptor = os.open(name, flags | self._created * os.O_EXCL, 0o666)
        except OSError as error:
            raise InputError(f"cannot write {self.name}: {error.strerror}.") from None
        self._regular = stat.S_ISREG(os.fstat(self._descriptor).st_mode)
        self._stale = self._regular and name != "-"

    def append(self, record: bytes | memoryview) -> None:
        """Write all of `record`, or none of it."""
        rest = whole = memoryview(record).cast("B")
        try:
            if self._stale:
                os.ftruncate(self._descriptor, 0)
                self._stale = False
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
        except OSError as error:
            if self._regular:
                with suppress(OSError):
                    end = os.lseek(self._descriptor, len(rest) - len(whole), os.SEEK_CUR)
                    os.ftruncate(self._descriptor, end)
            raise self._failure(error) from None
        self.size += len(whole)

    def amend(self, offset: int, data: bytes) -> None:
        """Replace bytes that were written before, which takes no more room on the disk."""
        try:
            os.lseek(self._descriptor, offset, os.SEEK_SET)
            os.write(self._descriptor, data)
            os.lseek(self._descriptor, self.size, os.SEEK_SET)
        except OSError as error:
            raise self._failure(error) from None

    def close(self) -> None:
        os.close(self._descriptor)
        if self._created and not self.size:
            self._path.unlink(missing_ok=True)

    def _failure(self, error: OSError) -> DoatrackError:
        if isinstance(error, BrokenPipeError):
            return DoatrackError(f"cannot write {self.name}: the program that read it has gone.")
        return DoatrackError(
            f"cannot write {self.name}: {error.strerror}. What was written before is whole."
        )
