import os
import struct
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doatrack import InputError, SourceOptions
from doatrack.sources.files import open_file, pipe
from doatrack.sources.stdin import open_stdin
from support.recordings import RATE, collect, pcm16, sox_from

PCM = pcm16(3000, channels=3)
RAW = SourceOptions(rate_hz=RATE, dtype="int16", channels=3)


def header(length):
    """As arecord writes it."""
    fields = (b"RIFF", 0x80000024, b"WAVEfmt ", 16, 1, 3, RATE, RATE * 6, 6, 16, b"data", length)
    return struct.pack("<4sI8sIHHIIHH4sI", *fields)


def piped(pieces, options=RAW):
    reader, writer = os.pipe()

    def write():
        with os.fdopen(writer, "wb") as file:
            for piece in pieces:
                file.write(piece)
                file.flush()

    threading.Thread(target=write, daemon=True).start()
    return pipe.open_pipe("the pipe", reader, options)


@pytest.fixture
def stdin(monkeypatch):
    reader, writer = os.pipe()
    with os.fdopen(reader) as inlet, os.fdopen(writer, "wb", buffering=0) as outlet:
        monkeypatch.setattr(sys, "stdin", inlet)
        yield outlet


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    cuts=st.lists(st.integers(0, 200), max_size=8),
    length=st.sampled_from([None, 0, 600, 601, PCM.nbytes, 0x80000000, 0xFFFFFFFF]),
)
def test_samples_do_not_depend_on_the_stated_length_or_on_how_they_arrive(cuts, length):
    data = (b"" if length is None else header(length)) + PCM.tobytes()
    edges = [0, *sorted(cuts), len(data)]
    source = piped(data[a:b] for a, b in pairwise(edges))
    np.testing.assert_array_equal(collect(source), PCM / 32768)


def test_a_wav_header_says_the_format(caplog):
    source = piped([sox_from(PCM, "-b", 24, "-t", "wav", "-")], SourceOptions())
    assert (source.info.rate_hz, source.info.channels) == (RATE, 3)
    np.testing.assert_array_equal(collect(source), PCM / 32768)
    assert not caplog.messages


def test_a_new_header_inside_a_row_and_a_closing_chunk_are_not_samples():
    first, second = PCM[:100].tobytes() + b"\1\2", PCM[100:].tobytes()
    pieces = [header(len(first)), first, header(len(second)), second, b"LIST\4\0\0\0INFO"]
    np.testing.assert_array_equal(collect(piped(pieces)), PCM / 32768)


def test_a_writer_faster_than_the_reader_loses_nothing(monkeypatch):
    monkeypatch.setattr(pipe, "BACKLOG_BYTES", 1000)
    source = piped([PCM.tobytes()] * 100)
    assert not source.info.live
    np.testing.assert_array_equal(collect(source), np.tile(PCM, (100, 1)) / 32768)


def test_samples_come_at_once_and_close_ends_the_wait_for_more(stdin):
    stdin.write(PCM[:5].tobytes())
    source = open_stdin("-", RAW)
    blocks, rows = source.blocks(), 0
    with ThreadPoolExecutor() as pool:
        try:
            while rows < 5:
                rows += len(pool.submit(next, blocks).result(timeout=60).samples)
            waiting = pool.submit(list, blocks)
        finally:
            source.close()
        assert waiting.result(timeout=60) == []


def test_a_named_pipe_is_read_like_standard_input(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    threading.Thread(target=fifo.write_bytes, args=(PCM.tobytes(),), daemon=True).start()
    np.testing.assert_array_equal(collect(open_file(str(fifo), RAW)), PCM / 32768)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "is empty"), (header(0), "is empty"), (b"fLaC" + bytes(99), "is FLAC, but a pipe")],
)
def test_a_pipe_without_usable_samples_says_so(data, cause):
    with pytest.raises(InputError, match=cause):
        collect(piped([data]))


def test_a_terminal_is_not_waited_on(monkeypatch):
    controller, terminal = os.openpty()
    with os.fdopen(controller), os.fdopen(terminal) as file:
        monkeypatch.setattr(sys, "stdin", file)
        with pytest.raises(InputError, match="nothing is piped in"):
            open_stdin("-", RAW)
