"""`doatrack compile`: fills the cache of kernels, so that no later run has to wait."""

import argparse

from doatrack.sinks.text import printable
from doatrack.tracker.errors import DoatrackError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Compile every kernel now, and keep it for later runs. NUMBA_CACHE_DIR chooses the\n"
        "folder. For an image that will run on other processors, set NUMBA_CPU_NAME here and there."
    )


def main(args: argparse.Namespace) -> int:
    from doatrack.runtime.compiling import saying_if_it_compiles
    from doatrack.tracker import compiled
    from doatrack.tracker.jit import cache, loader, machine

    with saying_if_it_compiles():
        names = loader.prepare(compiled.SOUND + compiled.IQ + compiled.SEPARATION)
    places = {name: cache.find(name) for name in names}
    if lost := [name for name, found in places.items() if not found]:
        tried = " or ".join(map(str, cache.folders(lost[0])))
        raise DoatrackError(f"cannot keep the kernels in {tried}. Set NUMBA_CACHE_DIR to a folder.")
    folders = " and ".join(sorted({str(found[0]) for found in places.values() if found}))
    print(printable(f"The kernels for {machine.processor().name} are in {folders}."))
    return 0
