"""What a pool and its slots tell each other, beyond the messages that are passed on."""

import sysconfig
from typing import TypeAlias

from msgspec import Struct, field

from paretolab.common.protocol.messages import Done, LoadFailed, Ready, Welcome


class Load(Struct, frozen=True):
    """Tells a slot which problem to load, and which folders to use."""

    welcome: Welcome
    cache: str  # holds the problem's files, by their digests
    evaluations: str | None  # where evaluations get their folders
    pc: str = ""  # the name of a lab's PC
    scratch: str = ""  # the slot's own folder
    keep_folders: bool = False  # whatever the problem says
    python: str | None = None  # of the environment that has the problem's packages
    scripts: str = field(default_factory=lambda: sysconfig.get_path("scripts"))  # the client's own


class Restart(Struct, frozen=True, tag=True):
    """The slot needs this Python, whose environment has the problem's packages."""

    python: str


class FolderInUse(Struct, frozen=True, tag=True):
    """Names the running evaluation's folder, so that it can be removed if the slot is ended."""

    path: str | None


class Waiting(Struct, frozen=True, tag=True):
    """The slot waits for another evaluation to leave a file. That counts towards no time-out."""

    is_waiting: bool


FromSlot: TypeAlias = Ready | LoadFailed | Done | FolderInUse | Waiting | Restart
