"""HDF5: Acoular's recordings, MATLAB's version 7.3, and any other with a matrix of samples."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from doatrack.sources.files.matrix import Matrix, choose, read_matrix, stated_rate_hz
from doatrack.sources.files.recording import Recording
from doatrack.tracker.errors import InputError

ACOULAR_DATASET = "time_data"


def read_hdf5(path: Path, dataset: str | None) -> Recording:
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path} is HDF5, which needs h5py: pip install h5py") from None

    datasets: dict[str, Any] = {}

    def collect(key: str, item: Any) -> None:
        # MATLAB keeps the contents of cell arrays under "#refs#".
        if isinstance(item, h5py.Dataset) and item.shape is not None and not key.startswith("#"):
            datasets[key] = item

    try:
        with h5py.File(path, "r") as file:
            file.visititems(collect)
            default = ACOULAR_DATASET if ACOULAR_DATASET in datasets else None
            key = choose(str(path), datasets, dataset.lstrip("/") if dataset else default)
            rate_hz = (
                stated_rate_hz(datasets[key].attrs)
                or stated_rate_hz(file.attrs)
                or stated_rate_hz({key.rpartition("/")[2]: d for key, d in datasets.items()})
            )
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} cannot be read as HDF5 ({error}).") from None

    @contextmanager
    def opened() -> Iterator[Matrix]:
        with h5py.File(path, "r") as file:
            yield file[key]

    return read_matrix(str(path), opened, rate_hz)
