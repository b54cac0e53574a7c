"""Turns a kernel and the helpers that it calls into machine code, through Numba's cache."""

import dis
import zlib
from collections.abc import Callable
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

Function = Callable[..., Any]
_CONSTANTS = (int, float, tuple)

OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},  # not the flags that deny NaN, which marks an unknown reading
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,  # nothing is allocated, so nothing needs its references counted
}

_compiled: dict[CodeType, tuple[Any, int]] = {}  # helpers, so that kernels share the work of compiling them


def compile_kernel(kernel: Function, helpers: set[Function], arguments: tuple[Any, ...]) -> Function:
    """The code for these arguments' types. Calling it directly spares working out the types at every call."""
    signature = tuple(map(numba.typeof, arguments))
    function, checksum = _bound(kernel, helpers)
    # The cache watches only the kernel's own file. A name that follows all its ingredients watches the rest.
    function.__qualname__ += f"_{checksum:08x}"
    entry_point: Function
    try:
        entry_point = numba.njit(cache=True, **OPTIONS)(function).compile(signature)
    except (RuntimeError, OSError):  # neither the install folder nor the user's cache can be written
        entry_point = numba.njit(**OPTIONS)(function).compile(signature)
    return entry_point


def _bound(function: Function, helpers: set[Function]) -> tuple[FunctionType, int]:
    """A copy that calls compiled helpers, and a checksum of the code and the constants that go into it."""
    code, names = function.__code__, dict(function.__globals__)
    ingredients: list[Any] = [code.co_code, code.co_consts, code.co_names]
    for name in dict.fromkeys(op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL"):
        if isinstance(value := names.get(name), FunctionType) and value in helpers:
            if value.__code__ not in _compiled:
                helper, checksum = _bound(value, helpers)
                _compiled[value.__code__] = numba.njit(no_cpython_wrapper=True, **OPTIONS)(helper), checksum
            names[name], checksum = _compiled[value.__code__]
            ingredients.append(checksum)
        elif isinstance(value, ModuleType):
            figures = [vars(value).get(attribute) for attribute in code.co_names]
            ingredients += [figure for figure in figures if isinstance(figure, _CONSTANTS)]
        elif isinstance(value, _CONSTANTS):
            ingredients.append(value)
            if type(value) is int:  # or Numba would compile a helper once for each constant passed to it
                names[name] = np.int64(value)
    return FunctionType(code, names), zlib.crc32(repr(ingredients).encode())
