"""Compiles modules in other processes: on every core, and without leaving numba in this one."""

import multiprocessing
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

MOST_WORKERS = 4
WORKER_BYTES = 1 << 29
"""A small board gets one worker for so much of its memory."""
WORKER = """
import gc, pickle, sys
gc.disable()
requests, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
sys.path[:] = pickle.load(requests)
from doatrack.tracker.jit.compiler import object_code
while True:
    pickle.dump(object_code(pickle.load(requests)), answers)
    answers.flush()
"""


def compiled(modules: list[str]) -> Iterator[tuple[str, bytes]]:
    """Each with its object code. What no worker gives is compiled here, where an error shows."""
    waiting, left = deque(sorted(modules, key=_length, reverse=True)), set(modules)
    done: queue.SimpleQueue[tuple[str, bytes] | None] = queue.SimpleQueue()
    with ExitStack() as stack:
        running = 0
        with suppress(OSError):
            while running < min(len(modules), _workers()):
                worker = subprocess.Popen(
                    [sys.executable, "-P", "-c", WORKER],
                    bufsize=-1,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )
                stack.callback(worker.wait)
                stack.callback(worker.kill)
                threading.Thread(target=_feed, args=(worker, waiting, done), daemon=True).start()
                running += 1
        while running:
            if answer := done.get():
                left.remove(answer[0])
                yield answer
            else:
                running -= 1
    for module in sorted(left):
        from doatrack.tracker.jit.compiler import object_code

        yield module, object_code(module)


def _feed(
    worker: "subprocess.Popen[bytes]",
    waiting: deque[str],
    done: "queue.SimpleQueue[tuple[str, bytes] | None]",
) -> None:
    assert worker.stdin
    assert worker.stdout
    # It ends when nothing waits, or with its worker.
    with suppress(Exception), worker.stdin as requests, worker.stdout as answers:
        pickle.dump(sys.path, requests)
        while True:
            pickle.dump(module := waiting.popleft(), requests)
            requests.flush()
            done.put((module, pickle.load(answers)))
    done.put(None)


def _length(module: str) -> int:
    return Path(str(sys.modules[module].__file__)).stat().st_size


def _workers() -> int:
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.startswith("python"):
        return 0  # a program that embeds Python would start itself again
    if multiprocessing.parent_process():
        return 0  # a pool has the cores already
    most = min(MOST_WORKERS, os.cpu_count() or 1)
    if sys.platform == "linux":
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        most = min(most, len(os.sched_getaffinity(0)), max(memory // WORKER_BYTES, 1))
    return most
