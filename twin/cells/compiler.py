"""Turns a kernel and the helpers that it calls into machine code, through Numba's cache."""

import zlib
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numba

Function = Callable[..., Any]

OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},  # not the flags that deny NaN, which marks an unknown reading
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,  # nothing is allocated, so nothing needs its references counted
}


def compile_kernel(kernel: Function, helpers: set[Function], arguments: tuple[Any, ...]) -> Function:
    """The code for these arguments' types. Calling it directly spares working out the types at every call."""
    signature = tuple(map(numba.typeof, arguments))
    ingredients: list[Any] = []

    @cache
    def compiled(helper: Function) -> Any:
        return numba.njit(no_cpython_wrapper=True, **OPTIONS)(bound(helper))

    def bound(function: Function) -> FunctionType:
        """A copy that calls compiled helpers."""
        code, names = function.__code__, dict(function.__globals__)
        ingredients.append((code.co_code, code.co_consts, code.co_names))
        for name in code.co_names:
            if isinstance(value := names.get(name), FunctionType) and value in helpers:
                names[name] = compiled(value)
            elif isinstance(value, int | float | tuple):
                ingredients.append(value)
        return FunctionType(code, names)

    function = bound(kernel)
    # The cache watches only the kernel's own file. A name that follows all its ingredients watches the rest.
    function.__qualname__ += f"_{zlib.crc32(repr(ingredients).encode()):08x}"
    entry_point: Function
    try:
        entry_point = numba.njit(cache=True, **OPTIONS)(function).compile(signature)
    except (RuntimeError, OSError):  # neither the install folder nor the user's cache can be written
        entry_point = numba.njit(**OPTIONS)(function).compile(signature)
    return entry_point
