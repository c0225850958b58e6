"""`optimize` on a lab: it submits, waits and fetches."""

import contextlib
import hashlib
import logging
import re
import socket
import uuid
from pathlib import Path

from paretolab.check.quick import check_quickly
from paretolab.common.errors import RunError
from paretolab.common.protocol.requests import ListedRun
from paretolab.common.util.text import printable
from paretolab.lab.connection import LabConnection
from paretolab.lab.fetching import earlier_fetch, fetch
from paretolab.lab.private_link import describe_link
from paretolab.lab.submitting import follow, submit
from paretolab.request import RunRequest

_LOG = logging.getLogger("paretolab")


def optimize_in_lab(request: RunRequest, address: str, token: str | None, out: Path | None) -> Path:
    """The fetched folder. The run is named after `out`, so the same call continues it."""
    out = out or Path("runs", f"{_plain(request.name)}-{uuid.uuid4().hex[:6]}")
    earlier_fetch(out)  # so that a folder that cannot take it is refused now, and not tomorrow
    name = name_in_lab(out)
    way_around = "If it can run only on the lab's PCs, use `paretolab submit --no-check`."

    def check() -> None:
        if not request.study:  # whose designs are given, and may be meant to fail
            check_quickly(request, _LOG.warning, way_around)

    with contextlib.closing(LabConnection(address, token)) as lab:
        run = submit(lab, name, request, check)
        _LOG.info("The lab at %s has the run as %s.", lab.address, name)
        _LOG.info("%s", describe_link(lab, name))
        has_told_failure = has_told_cut_off = False
        try:
            for news in follow(lab, run):
                run = news if isinstance(news, ListedRun) else run
                if run.failing and not has_told_failure:
                    has_told_failure = True
                    _LOG.warning("In the lab, %s", printable(run.failing))
                if run.cut_off and not has_told_cut_off:
                    has_told_cut_off = True
                    _LOG.warning("In the lab, the run was %s.", printable(run.cut_off))
        except KeyboardInterrupt:
            _LOG.warning("The lab goes on with %s. The same call waits for it again.", name)
            raise
        fetch(lab, name, out)
    if run.state != "done":
        raise RunError(f"The lab's run {name} has ended as {run.state}: {printable(run.note)}")
    return out


def name_in_lab(out: Path) -> str:
    """What a lab calls the run that is to be fetched into this folder."""
    place = f"{socket.gethostname()} {out.resolve()}".encode(errors="replace")
    return f"{_plain(out.resolve().name)}-{hashlib.sha256(place).hexdigest()[:6]}"


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:50] or "run"
