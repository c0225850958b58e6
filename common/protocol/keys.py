"""Both CURVE key pairs, derived from one token."""

import hashlib
from dataclasses import dataclass

import zmq
from zmq.utils import z85


@dataclass(frozen=True, repr=False)
class Keys:
    """Z85 text, as ZeroMQ's socket options take it."""

    server_public: bytes
    server_secret: bytes
    client_public: bytes
    client_secret: bytes


def derive_keys(token: str) -> Keys:
    # Stretched, because anyone on the LAN can record a handshake and test guesses against it.
    # The salt is fixed because the two sides share nothing but the token.
    secret = token.encode("utf-8", "surrogateescape")
    seed = hashlib.scrypt(secret, salt=b"paretolab curve keys", n=2**14, r=8, p=1, dklen=64)
    server, client = z85.encode(seed[:32]), z85.encode(seed[32:])
    return Keys(zmq.curve_public(server), server, zmq.curve_public(client), client)
