"""SQLite does not notice damage inside a value, so all that is stored has a CRC-32."""

import zlib
from typing import Any, TypeAlias

from paretolab.common.protocol import codec

Row: TypeAlias = tuple[Any, ...]


class Damaged(Exception):
    """What was read back is not what was written."""


def seal(value: object) -> bytes:
    """The value packed, after its checksum."""
    packed = codec.pack(value)
    return zlib.crc32(packed).to_bytes(4) + packed


def check_seal(sealed: object) -> bytes:
    """The packed value, if it matches its checksum."""
    if not isinstance(sealed, bytes) or zlib.crc32(sealed[4:]).to_bytes(4) != sealed[:4]:
        raise Damaged("a checksum does not match")
    return sealed[4:]


def unseal(sealed: object, kind: Any) -> Any:
    """The `kind` of value that was sealed."""
    try:
        return codec.unpack(check_seal(sealed), kind)
    except codec.ProtocolError as error:
        raise Damaged(error) from None


def checksum(*values: object) -> int:
    """The CRC-32 of a row's values."""
    return zlib.crc32(repr(values).encode())


def with_checksum(*values: object) -> Row:
    """The values as a row that `checked` accepts."""
    return (*values, checksum(*values))


def checked(row: Row) -> Row:
    """A row without its last value, the checksum of the others."""
    if row[-1] != checksum(*row[:-1]):
        raise Damaged("a checksum does not match")
    return row[:-1]
