"""Tells a lab's user where a browser finds their run's results."""

from paretolab.common.protocol.address import Address
from paretolab.common.protocol.announcement import EVERY_INTERFACE
from paretolab.lab.connection import LabConnection


def describe_link(lab: LabConnection, name: str) -> str:
    """The sentences with the run's private link, or with why it has none."""
    described = lab.describe(name)
    remedy = "Its administrator can start it with --dashboard 0.0.0.0:8765."
    if not described.dashboard or not described.run:
        return f"The lab serves no pages, so there is no link to the report. {remedy}"
    assert lab.address
    page = Address.parse(described.dashboard)
    if page.host in EVERY_INTERFACE:
        page = Address(lab.address.host, page.port)
    link = f"http://{page}/results/{described.run.name}/{described.secret}/report.html"
    text = f"Its report and files, for anybody who has this private link:\n  {link}"
    if page.is_loopback and not lab.address.is_loopback:
        return f"{text}\nThe lab serves that only to its own machine. {remedy}"
    return text
