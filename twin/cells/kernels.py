"""Compiles plain functions with Numba on first use, so that importing the twin costs nothing.

A kernel is an entry point; a helper is a function that kernels call. They allocate nothing: their state is
in records, which are declared as classes and laid over a `bytearray`.
"""

from collections.abc import Callable
from operator import itemgetter, setitem
from typing import Any, ClassVar, Protocol, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Record_co = TypeVar("_Record_co", covariant=True)

_SCALARS = {float: "<f8", int: "<i8", bool: "?"}
_helpers: set[Callable[..., Any]] = set()


class Records(Protocol[_Record_co]):
    """A structured array. A kernel takes even a single record so, since Numba unpacks that fastest."""

    def __getitem__(self, index: int, /) -> _Record_co: ...

    def __len__(self) -> int: ...


class Record:
    """Declares a NumPy record: a field is a float, an int, a bool, another record or an `array`."""

    layout: ClassVar[np.dtype[Any]]
    dtype: ClassVar[np.dtype[Any]]  # the same, with its fields as attributes outside kernels too

    def __init_subclass__(cls) -> None:
        fields = [
            (name, vars(cls).get(name) or _SCALARS.get(kind) or kind.dtype)
            for name, kind in cls.__annotations__.items()
        ]
        cls.layout = np.dtype(fields, align=True)
        # `np.record` would do, but it finds an attribute twenty times as slowly.
        scalar = type(cls.__name__, (np.void,), {name: _field(name) for name, _ in fields})
        cls.dtype = np.dtype((scalar, cls.layout))

    @classmethod
    def zeros(cls, count: int = 1) -> Records[Self]:
        return cast("Records[Self]", np.zeros(count, cls.dtype))

    @classmethod
    def over(cls, memory: bytearray, count: int = 1, offset: int = 0) -> Records[Self]:
        return cast("Records[Self]", np.ndarray(count, cls.dtype, memory, offset))


def _field(name: str) -> property:
    return property(itemgetter(name), lambda record, value: setitem(record, name, value))


def array(*shape: int, of: str = "<f8") -> Any:
    """The type of a record's field, given as its value."""
    return of, shape


def helper(function: _Function) -> _Function:
    _helpers.add(function)
    return function


@helper
def clamp(value: float, lowest: float, highest: float) -> float:
    """NaN gives `lowest`."""
    value = value if value > lowest else lowest
    return value if value < highest else highest


class Kernel:
    """`run` is the compiled function. Every call must pass the types that the first one did."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.run: Callable[..., Any] = self._compile_and_run

    def _compile_and_run(self, *arguments: Any) -> Any:
        from twin.cells.compiler import compile_kernel

        self.run = compile_kernel(self._function, _helpers, arguments)
        return self.run(*arguments)
