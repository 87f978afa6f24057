"""The types of a kernel's arguments. An array is C-contiguous, and has as many axes as it says."""

import ctypes
import struct
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self, dataclass_transform, get_type_hints

import numpy as np
from numpy.typing import NDArray

WIDTH = 16
"""The lanes of a vector. LLVM splits it where registers are narrower."""


@dataclass(frozen=True)
class Element:
    """To NumPy, one element is an array of this `dtype` and `shape`."""

    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...] = ()


FLOAT, SINGLE = Element("float", np.dtype(float)), Element("single", np.dtype(np.float32))
INT, BOOL = Element("int", np.dtype(np.int64)), Element("bool", np.dtype(bool))
COMPLEX = Element("complex", np.dtype(complex))
IQ = Element("iq", np.dtype(np.complex64))
BYTE_PAIR = Element("byte_pair", np.dtype(np.uint16))
LANES = Element("lanes", np.dtype(np.float32), (WIDTH,))
PHASORS = Element("phasors", np.dtype(np.float32), (2, WIDTH))
SHORTS = Element("shorts", np.dtype(np.int16), (2, WIDTH))
"""Phasors that are stored as whole numbers of 16 bits."""
PIECE = Element("piece", PHASORS.dtype, PHASORS.shape)
LANES_PIECE = Element("lanes_piece", LANES.dtype, LANES.shape)
"""Phasors, and lanes, of which only as many are read and written as a register holds."""


@dataclass(frozen=True)
class Layout:
    element: Any
    """An `Element`, or a class of `Record`."""
    axes: int

    def check(self, array: Any) -> None:
        """Machine code would misread any other array, or write past its end."""
        element = self.element
        if not (
            array.dtype == element.dtype
            and array.flags.c_contiguous
            and array.ndim == self.axes + len(element.shape)
            and array.shape[self.axes :] == element.shape
        ):
            raise TypeError(f"{array.dtype} {array.shape} is not a contiguous {self}")


Lanes = Annotated[Any, LANES]
"""A real number for each of 16 bins, or of 16 points of a grid."""
Phasors = Annotated[Any, PHASORS]
"""A complex number for each."""

Floats1 = Annotated[NDArray[Any], Layout(FLOAT, 1)]
Floats2 = Annotated[NDArray[Any], Layout(FLOAT, 2)]
Floats3 = Annotated[NDArray[Any], Layout(FLOAT, 3)]
Floats4 = Annotated[NDArray[Any], Layout(FLOAT, 4)]
Singles1 = Annotated[NDArray[Any], Layout(SINGLE, 1)]
Singles2 = Annotated[NDArray[Any], Layout(SINGLE, 2)]
Singles3 = Annotated[NDArray[Any], Layout(SINGLE, 3)]
Singles4 = Annotated[NDArray[Any], Layout(SINGLE, 4)]
Ints1 = Annotated[NDArray[Any], Layout(INT, 1)]
Ints2 = Annotated[NDArray[Any], Layout(INT, 2)]
Bools1 = Annotated[NDArray[Any], Layout(BOOL, 1)]
Bools2 = Annotated[NDArray[Any], Layout(BOOL, 2)]
Complexes1 = Annotated[NDArray[Any], Layout(COMPLEX, 1)]
Complexes2 = Annotated[NDArray[Any], Layout(COMPLEX, 2)]
Complexes3 = Annotated[NDArray[Any], Layout(COMPLEX, 3)]
BytePairs1 = Annotated[NDArray[Any], Layout(BYTE_PAIR, 1)]
Iq1 = Annotated[NDArray[Any], Layout(IQ, 1)]
Iq2 = Annotated[NDArray[Any], Layout(IQ, 2)]
Iq3 = Annotated[NDArray[Any], Layout(IQ, 3)]
Lanes1 = Annotated[NDArray[Any], Layout(LANES, 1)]
Lanes2 = Annotated[NDArray[Any], Layout(LANES, 2)]
Lanes3 = Annotated[NDArray[Any], Layout(LANES, 3)]
Phasors1 = Annotated[NDArray[Any], Layout(PHASORS, 1)]
Phasors2 = Annotated[NDArray[Any], Layout(PHASORS, 2)]
Phasors3 = Annotated[NDArray[Any], Layout(PHASORS, 3)]
Phasors4 = Annotated[NDArray[Any], Layout(PHASORS, 4)]
Pieces1 = Annotated[NDArray[Any], Layout(PIECE, 1)]
Shorts1 = Annotated[NDArray[Any], Layout(SHORTS, 1)]
Shorts2 = Annotated[NDArray[Any], Layout(SHORTS, 2)]
Shorts3 = Annotated[NDArray[Any], Layout(SHORTS, 3)]


def kinds_of(annotated: object) -> dict[str, Any]:
    """For each annotation: its `Layout` or `Element`, or else the plain type."""
    hints = get_type_hints(annotated, include_extras=True)
    return {name: getattr(hint, "__metadata__", [hint])[0] for name, hint in hints.items()}


@dataclass_transform(kw_only_default=True)
class Record:
    """State that Python and kernels share: numbers, which both may set, arrays, and other records.

    In memory each field is words of 8 bytes: a number; an address; or an address and a shape.
    A record of numbers alone has a `dtype`, so that it can be an array's element.
    """

    fields: ClassVar[dict[str, tuple[int, Any]]]
    """The first word and the kind of each."""
    words: ClassVar[int]
    dtype: ClassVar[np.dtype[Any]]
    shape: ClassVar[tuple[int, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls.fields, cls.words = {}, 0
        for name, kind in kinds_of(cls).items():
            if name not in Record.__annotations__:
                cls.fields[name] = cls.words, kind
                if kind in _CODES:
                    setattr(cls, name, _number(cls.words, kind))
                cls.words += 1 + (kind.axes if isinstance(kind, Layout) else 0)
        kinds = {name: kind for name, (_, kind) in cls.fields.items()}
        if set(kinds.values()) <= {int, float}:
            cls.dtype = np.dtype([(name, _CODES[kind]) for name, kind in kinds.items()])

    def __init__(self, **values: Any) -> None:
        vars(self)["_as_parameter_"] = (ctypes.c_int64 * self.words)()
        for name in self.fields:
            setattr(self, name, values.pop(name))
        assert not values, values

    @classmethod
    def of(cls, *settings: object, **values: Any) -> Self:
        """With each field that is not given from the first of `settings` to have its name."""
        for name in cls.fields.keys() - values.keys():
            values[name] = next(getattr(each, name) for each in settings if hasattr(each, name))
        return cls(**values)

    def __setattr__(self, name: str, value: Any) -> None:
        (word, kind), memory = self.fields[name], vars(self)["_as_parameter_"]
        if kind in _CODES:
            struct.pack_into(_CODES[kind], memory, 8 * word, kind(value))
            return
        if isinstance(kind, Layout):
            kind.check(value)
            memory[word : word + 1 + kind.axes] = value.ctypes.data, *value.shape[: kind.axes]
        else:
            assert isinstance(value, kind)
            memory[word] = ctypes.addressof(vars(value)["_as_parameter_"])
        vars(self)[name] = value

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.fields}

    def __setstate__(self, values: dict[str, Any]) -> None:
        """A copy must hold the addresses of its own arrays."""
        Record.__init__(self, **values)


_CODES = {int: "q", bool: "q", float: "d"}


def _number(word: int, kind: type) -> property:
    """Read anew each time, since a kernel may have set it."""
    read = struct.Struct(_CODES[kind]).unpack_from
    return property(lambda record: read(record._as_parameter_, 8 * word)[0])
