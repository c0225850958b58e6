"""`client --at-boot`: installs the service, waits for its self-checks, and says what works."""

import textwrap
import time
from collections.abc import Mapping, Sequence

import click

from paretolab.client.owner import logins, service
from paretolab.client.owner.environment import shells_variables
from paretolab.client.transport.contact import check_server
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import PcKeys
from paretolab.common.protocol.messages import SelfChecks
from paretolab.common.util.text import printable

START_SECONDS = 90.0  # Windows tries again after a minute
LOOK_SECONDS = 0.5
NOT_RUNNING_STATUS = 1
NOT_ALL_WORKS_STATUS = 3


def install(address: Address | None, keys: PcKeys, arguments: Sequence[str]) -> int:
    """Install a client with these arguments, and return the exit status."""
    chosen = service.for_this_pc()
    # First from here, so that a wrong token replaces no service that works.
    own_checks = check_server(address, keys)
    variables = shells_variables()
    chosen.install(arguments, keys.as_token(), variables)
    if checks := _await_report(chosen):
        lines = [f"The client runs now and at every boot, as {chosen.account}. It has found:"]
        lines += _describe(checks)
        failed = {check.subject for check in checks if not check.works}
        if "--when-idle" not in arguments:
            failed.discard(logins.SUBJECT)
        status = NOT_ALL_WORKS_STATUS if failed else 0
    else:
        lines = [f"The service is installed as {chosen.account}, but its client has not started."]
        lines.append(textwrap.indent(chosen.latest_log().strip() or "Its log is empty.", "  "))
        lines.append(
            "Mend that, and run this command again. That account must be able to read paretolab's "
            "installation, and to write in its own home folder."
        )
        lines.append("Staying awake, seeing logins and priority are unchecked. From this shell:")
        lines += _describe(own_checks)
        status = NOT_RUNNING_STATUS
    lines += [_describe_variables(variables), chosen.instructions()]
    click.echo(printable("\n".join(lines)))
    return status


def _await_report(chosen: service.Service) -> SelfChecks | None:
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline and not chosen.has_ended():
        if checks := chosen.folder.read_report():
            return checks
        time.sleep(LOOK_SECONDS)
    return None


def _describe(checks: SelfChecks) -> list[str]:
    return [
        f"  {check.subject}: {'yes' if check.works else 'NO'}. {check.note}".rstrip()
        for check in checks
    ]


def _describe_variables(variables: Mapping[str, str]) -> str:
    return (
        "It has these variables as they are in this shell, and whoever submits can read them: "
        f"{', '.join(sorted(variables))}. It has none of this login's, such as DISPLAY."
    )
