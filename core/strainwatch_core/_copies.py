"""Copies a counting state in memory, several times faster than `copy.deepcopy` or saving it."""

from collections.abc import Callable, Iterable
from functools import partial
from types import FunctionType, MethodType, NoneType
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from strainwatch_core.rules.base import Detail

_State = TypeVar("_State")
_Copies = dict[int, Any]
"""The copies made so far, by the id of their originals."""
_Copier = Callable[[Any, _Copies], Any]

_NEVER_CHANGED = (
    *(NoneType, int, float, str, bytes, np.generic),
    *(FunctionType, MethodType, partial, BaseModel, Detail),
)


def independent_copy(state: _State) -> _State:
    """Return a copy of chains, and of objects that hold them, which can count on by itself.

    Settings and functions are shared, and so a listener stays that of the original.

    >>> from strainwatch_core import Chain, Settings
    >>> chain = Chain(Settings(curve="en1993:71", unit="mpa"))
    >>> copy = independent_copy(chain)
    >>> chain.feed([0, 71, 0])
    >>> chain.figures().cycles, copy.figures().cycles
    (1.0, 0.0)
    """
    copy: _State = _copy(state, {})
    return copy


def _copy(value: Any, copies: _Copies) -> Any:
    """Copy a value. One that is held in two places is copied once."""
    if (copier := _COPIERS[type(value)]) is None:
        return value
    if (copy := copies.get(id(value))) is None:
        copy = copies[id(value)] = copier(value, copies)
    return copy


def _copy_list(values: Iterable[Any], copies: _Copies) -> list[Any]:
    return [_copy(value, copies) if _COPIERS[type(value)] else value for value in values]


def _copy_dict(values: dict[Any, Any], copies: _Copies) -> dict[Any, Any]:
    return values | {k: _copy(v, copies) for k, v in values.items() if _COPIERS[type(v)]}


def _copy_object(slots: list[str], original: Any, copies: _Copies) -> Any:
    copy = copies[id(original)] = object.__new__(type(original))
    for name in slots:
        object.__setattr__(copy, name, _copy(getattr(original, name), copies))
    if attributes := getattr(original, "__dict__", None):
        vars(copy).update(_copy_dict(attributes, copies))
    return copy


class _Copiers(dict[type, _Copier | None]):
    """Gives the function that copies a type, or None if its values are shared."""

    def __missing__(self, kind: type) -> _Copier | None:
        copier: _Copier | None
        if issubclass(kind, _NEVER_CHANGED):
            copier = None
        elif issubclass(kind, tuple):
            copier = partial(_copy_tuple, kind)
        else:
            slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
            copier = partial(_copy_object, slots)
        self[kind] = copier
        return copier


def _copy_tuple(kind: type[tuple[Any, ...]], values: tuple[Any, ...], copies: _Copies) -> Any:
    return tuple.__new__(kind, _copy_list(values, copies))


def _copy_array(array: Any, _: _Copies) -> Any:
    # Numba would compile a kernel again for an array that has become writable.
    return array.copy("K") if array.flags.writeable else array


_COPIERS = _Copiers({np.ndarray: _copy_array, list: _copy_list, dict: _copy_dict})
