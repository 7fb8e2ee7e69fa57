"""Stored fields are checked against the annotations of the record or function that takes them."""

import reprlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from inspect import isclass
from types import UnionType
from typing import Annotated, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from cvxquant.errors import InputError

Made = TypeVar("Made")


class Shape:
    """In `Annotated`, the length of each axis of an array, and the kinds of numpy that it may have.

    A length is a number, None for any, or a name. Within a record, one name is one length.
    """

    def __init__(self, *lengths: int | str | None, kinds: str = "fiu") -> None:
        self.lengths = lengths
        self.kinds = kinds

    def admits(self, array: np.ndarray, named_lengths: dict[str, int]) -> bool:
        """Whether the array has this shape. A name that `named_lengths` lacks is entered in it."""
        if array.ndim != len(self.lengths) or array.dtype.kind not in self.kinds:
            return False
        for wanted, found in zip(self.lengths, array.shape, strict=True):
            if isinstance(wanted, str):
                wanted = named_lengths.setdefault(wanted, found)
            if wanted not in (None, found):
                return False
        return True


def misfit(cause: str) -> InputError:
    """The error for a file whose fields contradict the format, or each other."""
    return InputError(f"its parts do not fit together ({cause})")


def unknown(what: str) -> InputError:
    """The error for a kind or a field that a later version may have added."""
    return InputError(f"it holds {what:.200}, which this version lacks; upgrade cvxquant")


def made(kind: str, make: Callable[..., Made], fields: Mapping[str, object]) -> Made:
    """`make(**fields)`, if those are its arguments and have the types that it annotates.

    `kind` is what the file calls the value.
    """
    # The cache would keep a method's instance alive, so it is asked about the plain function.
    annotations = annotations_of(getattr(make, "__func__", make))
    lacking = annotations.keys() - fields.keys()
    if lacking:
        raise misfit(f"{kind} lacks {sorted(lacking)}")
    extra = fields.keys() - annotations.keys()
    if extra:
        raise unknown(f"{kind} with {sorted(extra)}")
    named_lengths: dict[str, int] = {}
    for name, annotation in annotations.items():
        if not _conforms(fields[name], annotation, named_lengths):
            raise misfit(f"the field {name!r} of {kind} cannot be {_in_words(fields[name])}")
    return make(**fields)


@cache
def annotations_of(make: Callable[..., object]) -> dict[str, object]:
    """The type of each argument of a function, or of each field of a dataclass."""
    annotations = get_type_hints(make, include_extras=True)
    annotations.pop("return", None)
    return annotations


def _conforms(value: object, annotation: object, named_lengths: dict[str, int]) -> bool:
    """Whether the value, and all that it contains, has the annotated type."""

    def conforms(item: object, item_annotation: object) -> bool:
        return _conforms(item, item_annotation, named_lengths)

    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is None:
        return _is_instance(value, annotation)
    if origin in (Union, UnionType):
        return any(conforms(value, option) for option in arguments)
    if origin is Literal:
        return isinstance(value, str) and value in arguments
    if origin is Annotated:
        shape = arguments[1]
        return isinstance(value, np.ndarray) and shape.admits(value, named_lengths)
    if origin is Sequence:
        if not isinstance(value, tuple | list):
            return False
        return all(conforms(entry, arguments[0]) for entry in value)
    if origin is tuple:
        if not isinstance(value, tuple) or len(value) != len(arguments):
            return False
        return all(map(conforms, value, arguments))
    if origin is Mapping:
        if not isinstance(value, dict):
            return False
        key_type, value_type = arguments
        return all(conforms(k, key_type) and conforms(v, value_type) for k, v in value.items())
    return isinstance(value, origin)


def _is_instance(value: object, kind: object) -> bool:
    """As `isinstance`, but a flag is no number, an int is a float, and a label must really hash."""
    if kind in (int, float):
        return type(value) in (int, kind)
    if kind is Hashable:
        try:
            hash(value)
        except TypeError:
            return False
        return True
    return isclass(kind) and isinstance(value, kind)


def _in_words(value: object) -> str:
    """A short description of a value, however large that is."""
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} with the shape {value.shape}"
    if isinstance(value, str | int | float | None):
        return reprlib.repr(value)
    return f"this {type(value).__name__}"
