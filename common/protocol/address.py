"""HOST:PORT, as users type it."""

import ipaddress
import re
from dataclasses import dataclass

from paretolab.common.errors import InputError

DEFAULT_PORT = 5555
_FORM = re.compile(r"(?:tcp://)?(?P<host>[\w.-]+|\*|\[[0-9a-fA-F:.]+\])(?::(?P<port>[0-9]{1,5}))?")


@dataclass(frozen=True)
class Address:
    """A host and a port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int = DEFAULT_PORT) -> "Address":
        """Read HOST:PORT or HOST. An IPv6 host stands in brackets."""
        found = _FORM.fullmatch(text.strip())
        if not found or found["host"].isdigit() or int(found["port"] or 0) > 65535:
            raise InputError(
                f"{text!r} is not an address. Write HOST:PORT, with a port up to 65535, "
                f"such as 127.0.0.1:{default_port}."
            )
        host = found["host"].strip("[]").replace("*", "0.0.0.0")
        return cls(host, int(found["port"] or default_port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_ipv6 else f"{self.host}:{self.port}"

    @property
    def is_ipv6(self) -> bool:
        """Whether the host is an IPv6 address."""
        return ":" in self.host

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach it."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"
