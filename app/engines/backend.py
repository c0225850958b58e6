"""Where a run's designs are to be evaluated."""

import contextlib
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.engines.lan import LanServer
from paretolab.server.storage.run_header import Placement


@dataclass(frozen=True)
class Backend:
    """By default, on a local client for each core."""

    clients: int | None = None
    dask: Any = None
    bind: str | None = None
    token: str | None = None
    announce: bool | None = None
    lab: str | None = None  # the address of a shared lab, which then has the whole run

    def __post_init__(self) -> None:
        if not isinstance(self.clients, Integral | None):
            raise InputError(f"clients must be a whole number, not {self.clients!r}.")
        caps.require_between("The number of local clients", self.clients or 0, 0, caps.LOCAL)
        for name, text in (("bind", self.bind), ("token", self.token)):
            if not isinstance(text, str | None):
                raise InputError(
                    f"{name} must be text, not {type(text).__name__}. Put it in quotes."
                )
        if self.clients and self.dask is not None:
            raise InputError("With Dask, its workers are the clients. Leave out their number.")
        if self.bind and (self.dask or self.clients is not None):
            raise InputError("--bind serves other PCs, so leave out --clients and --dask.")

    @property
    def is_chosen_here(self) -> bool:
        """Whether it names clients, an address or a cluster for this process to serve."""
        return bool(self.bind) or self.dask is not None or self.clients is not None

    def or_as_before(self, placement: Placement) -> "Backend":
        """Where a run was last started, unless this says otherwise."""
        announce = placement.announce if self.announce is None else self.announce
        if self.is_chosen_here:
            return replace(self, announce=announce)
        clients = None if placement.bind else placement.clients
        return replace(self, clients=clients, bind=placement.bind, announce=announce)

    def open_lan_server(self) -> contextlib.AbstractContextManager[LanServer | None]:
        """Bind the port for the PCs, if they are to be served."""
        if not self.bind:
            return contextlib.nullcontext()
        return contextlib.closing(LanServer(self.bind, self.token, self.announce is not False))
