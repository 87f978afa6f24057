"""Checks of what a Python caller passes in. Each raises `InputError`, and names the argument."""

import math
import reprlib
from collections.abc import Iterable
from numbers import Integral
from numbers import Real as Number

import numpy as np

from doatrack.tracker.errors import InputError
from doatrack.tracker.types import Real, Samples


def require(value: object, kind: type, name: str, remedy: str = "") -> None:
    if not isinstance(value, kind):
        raise _wrong(name, f"of the type {kind.__name__}", value, remedy)


def require_stages(**makers: object) -> None:
    for name, maker in makers.items():
        if maker is not None and not callable(maker):
            remedy = f"To choose one by name, use Settings({name}=...)."
            raise _wrong(f"the {name}", "a class, or a function of a Setup", maker, remedy)


def hertz(value: object, name: str) -> float:
    number = _scalar(value)
    if not isinstance(number, Number) or not 0 < float(number) < math.inf:
        raise _wrong(name, "a positive number of hertz", value)
    return float(number)


def whole(value: object, name: str) -> int:
    if type(value) is int and abs(value) < 2**62:  # as with every block of a stream
        return value
    number = _scalar(value)
    if not isinstance(number, Number) or not abs(float(number)) < 2**63 or float(number) % 1:
        raise _wrong(name, "a whole number", value)
    return int(number) if isinstance(number, Integral) else round(float(number))


def indices(values: object, name: str) -> tuple[int, ...]:
    if not isinstance(values, Iterable):
        raise _wrong(name, "a list of whole numbers", values)
    numbers = tuple(whole(value, f"each of {name}") for value in values)
    if min(numbers, default=0) < 0:
        raise _wrong(name, "counted from 0", values)
    return numbers


def path_text(value: object, name: str) -> str:
    text = value.__fspath__() if hasattr(value, "__fspath__") else value
    if not isinstance(text, str):
        raise _wrong(name, "text or a path", value)
    return text


def as_array(values: object, name: str) -> Samples:
    try:
        return np.asarray(values)
    except (TypeError, ValueError):
        raise _wrong(name, "an array, or rows of equal length", values) from None


def real_numbers(values: object, name: str) -> Real:
    """A copy, (n,)."""
    numbers = as_array(values, name)
    if numbers.ndim != 1 or numbers.dtype.kind not in "iuf":
        raise _wrong(name, "one real number for each sensor", values)
    return numbers.astype(float)


def _scalar(value: object) -> object:
    """MATLAB and HDF5 files give a number as an array of one. A truth value is no number."""
    plain = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return None if isinstance(plain, bool) else plain


def _wrong(name: str, expected: str, value: object, remedy: str = "") -> InputError:
    found = " ".join(reprlib.repr(value).split())
    return InputError(f"{name} must be {expected}, not {found}. {remedy}".rstrip())
