"""Versioned msgpack encoding. Whatever is decoded has been checked against its type."""

import functools
from typing import Any, get_args

import msgpack
import msgspec

PROTOCOL = 3
_DTYPES = {"float64": "<f8", "int64": "<i8"}
_FRAME = tuple[int, Any]
_LARGE = 100  # values in an array


class ProtocolError(Exception):
    """Bytes from the other side are not a valid message."""


class ProtocolMismatch(ProtocolError):
    """The other side speaks another version of the protocol."""

    def __init__(self, theirs: int) -> None:
        super().__init__(f"protocol {theirs} instead of {PROTOCOL}")
        self.theirs = theirs


def pack(value: object, shared: bool = False) -> bytes:
    """A value as bytes. With `shared`, a large array that occurs again is sent only once."""
    hook = functools.partial(_pack_shared, {}) if shared else _pack_array
    plain = msgspec.to_builtins(value, builtin_types=(bytes, memoryview), enc_hook=hook)
    packed: bytes = msgpack.packb(plain)
    return packed


def unpack(data: bytes, kind: Any, shared: bool = False) -> Any:
    """Read a packed value of this type."""
    return convert(_parse(data), kind, functools.partial(_unpack_shared, []) if shared else None)


def encode(message: object) -> bytes:
    """A frame is [protocol, message]. That much must stay true in every later protocol."""
    return pack((PROTOCOL, message))


def decode(frame: bytes, kind: Any) -> Any:
    """Read a frame's message of this type. Another version of the protocol is refused."""
    protocol, message = convert(_parse(frame), _FRAME)
    if protocol != PROTOCOL:
        raise ProtocolMismatch(protocol)
    return convert(message, kind)


def _parse(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, max_array_len=2**20, max_map_len=2**16, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise ProtocolError(f"not msgpack ({type(error).__name__})") from None


def convert(plain: Any, kind: Any, hook: Any = None) -> Any:
    """Check what was unpacked without a type, and make a `kind` of it."""
    try:
        return msgspec.convert(
            {"value": plain}, _holder(kind), builtin_types=(bytes,), dec_hook=hook or _unpack_array
        ).value
    except (msgspec.ValidationError, OverflowError, IndexError) as error:
        raise ProtocolError(str(error)[:200]) from None


@functools.cache
def _holder(kind: Any) -> Any:
    """A struct with one field of this kind. msgspec would analyse any other type at every call."""
    return msgspec.defstruct("Holder", [("value", kind)])


def _pack_array(array: Any) -> tuple[tuple[int, ...], bytes]:
    dtype = "<f8" if array.dtype.kind == "f" else "<i8"
    return array.shape, array.astype(dtype, copy=False).tobytes()


def _unpack_array(kind: Any, plain: Any) -> Any:
    """numpy's own errors about the shape reach `convert` as validation errors."""
    import numpy as np  # only here, so that envelopes can be decoded without it

    shape, content = plain
    if type(content) is not bytes or min(shape, default=0) < 0:
        raise ValueError("not an array")
    return np.frombuffer(content, _dtype(kind)).reshape(shape).copy()


def _pack_shared(numbers: dict[int, int], array: Any) -> object:
    if id(array) in numbers:
        return numbers[id(array)]
    if array.size >= _LARGE:
        numbers[id(array)] = len(numbers)
    return _pack_array(array)


def _unpack_shared(earlier: list[Any], kind: Any, plain: Any) -> Any:
    if isinstance(plain, int):
        return earlier[plain]
    if (array := _unpack_array(kind, plain)).size >= _LARGE:
        earlier.append(array)
    return array


@functools.cache
def _dtype(kind: Any) -> str:
    return _DTYPES[get_args(get_args(kind)[1])[0].__name__]
