"""What a client is doing for a run, and why it is not working."""

from paretolab.common.util.text import cause_of
from paretolab.server.scheduling.blame import Blame
from paretolab.server.scheduling.clients import ClientState
from paretolab.server.scheduling.cross_check.checker import Checker
from paretolab.server.scheduling.events import Activity


def activity_of(client: ClientState, blame: Blame, checker: Checker | None) -> tuple[Activity, str]:
    """Its state, and a line on why it is not working fully or how far its download is."""
    offer = client.capacity
    if disagreement := checker and checker.why_set_aside(client.name):
        return "disagrees", disagreement.summary
    if offer.is_suspended:
        return "suspended", offer.why
    if client.load_failure:
        return "cannot run", client.load_failure
    if not client.loaded:
        return "loading", _download_of(client) or offer.why
    if not offer.evaluations:
        return "cannot run", offer.why
    if failure := blame.why_set_aside(client):
        return "set aside", cause_of(failure.reason)
    return "working" if client.leases else "idle", offer.why


def _download_of(client: ClientState) -> str:
    if client.fetched is None:
        return ""
    if client.fetched == 1:
        return "is installing packages or loading the problem"
    return f"has {client.fetched:.0%} of the files"
