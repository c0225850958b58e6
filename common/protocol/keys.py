"""The CURVE keys that follow from a token, and the PCs' token that holds some of them."""

import base64
import hashlib
import re
import zlib
from dataclasses import dataclass

import zmq
from zmq.utils import z85

from paretolab.common.errors import InputError

PCS_PREFIX = "pcs_"
# Far longer than a token that somebody chose, even if its end was lost in pasting.
_PCS_TOKEN = re.compile(rf"{PCS_PREFIX}[\w-]{{50,}}", re.ASCII)


@dataclass(frozen=True, repr=False)
class PcKeys:
    """What lends a PC, and no more. They are Z85 text, as ZeroMQ's socket options take it."""

    server_public: bytes
    client_public: bytes
    client_secret: bytes

    def as_token(self) -> str:
        """The PCs' token."""
        keys = z85.decode(self.server_public) + z85.decode(self.client_secret)
        return PCS_PREFIX + base64.urlsafe_b64encode(keys + _check_bytes(keys)).decode()


@dataclass(frozen=True, repr=False)
class Keys(PcKeys):
    """Those of a full token, which can also be a server, and use a lab."""

    server_secret: bytes
    user_public: bytes
    user_secret: bytes


def derive_keys(token: str) -> Keys:
    """All the keys of a full token. The PCs' token is refused."""
    if _PCS_TOKEN.fullmatch(token):
        raise InputError(
            "That is the PCs' token, which can only lend a PC. Give the full one, which "
            "`paretolab token` prints for the user who started the server."
        )
    # Stretched, because anyone on the LAN can record a handshake and test guesses against it.
    # The salt is fixed because the two sides share nothing but the token.
    secret = token.encode("utf-8", "surrogateescape")
    seed = hashlib.scrypt(secret, salt=b"paretolab curve keys", n=2**14, r=8, p=1, dklen=96)
    server, client, user = (z85.encode(seed[start : start + 32]) for start in (0, 32, 64))
    return Keys(
        server_public=zmq.curve_public(server),
        client_public=zmq.curve_public(client),
        client_secret=client,
        server_secret=server,
        user_public=zmq.curve_public(user),
        user_secret=user,
    )


def pc_keys(token: str) -> PcKeys:
    """The keys with which a PC joins, from either kind of token."""
    if not _PCS_TOKEN.fullmatch(token):
        keys = derive_keys(token)
        return PcKeys(keys.server_public, keys.client_public, keys.client_secret)
    text = token.removeprefix(PCS_PREFIX)
    content = base64.urlsafe_b64decode(text) if len(text) == 88 else b""
    if content[64:] != _check_bytes(content[:64]):
        raise InputError("The PCs' token is cut short or mistyped. Paste all of it again.")
    client_secret = z85.encode(content[32:64])
    return PcKeys(z85.encode(content[:32]), zmq.curve_public(client_secret), client_secret)


def _check_bytes(keys: bytes) -> bytes:
    return zlib.crc32(keys).to_bytes(4)[:2]
