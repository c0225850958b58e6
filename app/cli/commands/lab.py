"""`lab`, and the commands of its users: `submit`, `queue`, `fetch` and `cancel`."""

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from msgspec.structs import astuple

from paretolab.cli import options
from paretolab.common.errors import InputError, RunError
from paretolab.common.settings import Settings
from paretolab.common.util.text import printable
from paretolab.io.data_options import GivenData

if TYPE_CHECKING:
    from paretolab.common.protocol.requests import ListedRun
    from paretolab.lab.connection import LabConnection

LINE_SECONDS = 10.0  # between the lines of `submit --wait`


def _reaching_a_lab(command: Any) -> Any:
    address = click.option(
        "--lab",
        "address",
        metavar="HOST:PORT",
        envvar="PARETOLAB_LAB",
        help="The lab's address.  [default: PARETOLAB_LAB, or it is found by the token]",
    )
    user = click.option("--user", metavar="NAME", help="Who you are.  [default: your login name]")
    return address(options.token_option(user(command)))


def _connect(
    address: str | None, token: str | None, user: str | None
) -> contextlib.closing["LabConnection"]:
    from paretolab.lab.connection import LabConnection

    return contextlib.closing(LabConnection(address, token, user))


@click.command()
@click.option(
    "--out",
    type=options.FOLDER,
    required=True,
    metavar="DIR",
    help="Holds the queue, the log, and a folder for each run.",
)
@options.listen_option
@options.token_option
@options.announce_option
@options.dashboard_option
@options.verbose_option
def lab(
    out: Path, bind: str, token: str | None, announce: bool | None, dashboard: str | None
) -> None:
    """Be a standing server, whose PCs are shared by the runs that people submit.

    The same command goes on with every run after a stop or a crash.

    \b
    Example:
      paretolab lab --out lab --dashboard
    """
    from paretolab.common.protocol.address import Address
    from paretolab.common.protocol.announcement import reachable_at
    from paretolab.common.protocol.keys import derive_keys
    from paretolab.common.util import platform
    from paretolab.engines import tokens
    from paretolab.engines.lan import Advertisement
    from paretolab.server.interrupts import Interrupts
    from paretolab.server.lab.lab import open_lab
    from paretolab.server.transport.port import Port
    from paretolab.view.dashboard.launcher import open_dashboard
    from paretolab.view.data.figures import read_figures

    address = Address.parse(bind)
    keys = derive_keys(tokens.chosen(token))
    shows_token = tokens.may_be_shown(token)
    run_command = platform.python_module("paretolab.lab.run_process")
    with (
        open_dashboard(dashboard) as page,
        contextlib.closing(Port(address, keys, admits_users=True)) as port,
        Interrupts() as interrupts,
        open_lab(
            out, port, run_command, read_figures, click.echo, str(page.address) if page else ""
        ) as standing,
        contextlib.closing(
            Advertisement(port.address, keys, shows_token, announce is not False)
        ) as advertisement,
    ):
        if page:
            page.show(out)
            click.echo(page.invitation())
        click.echo(advertisement.invitation())
        click.echo(
            "People submit with the full token, which `paretolab token` prints here:\n\n"
            f"  paretolab submit PROBLEM --name NAME --lab {reachable_at(port.address)[0]}\n"
        )
        standing.serve(interrupts)
    raise click.Abort


@click.command()
@click.argument("problem", required=False)
@click.option("--name", required=True, help="The run's name in the lab.")
@options.search_options
@options.constant_option
@options.data_options
@options.add_option
@click.option("--wait", is_flag=True, help="Follow the run until it is over.")
@click.option("--no-check", is_flag=True, help="Try no design here; the simulator is on the PCs.")
@_reaching_a_lab
def submit(
    problem: str | None,
    name: str,
    settings: Settings,
    constants: dict[str, str],
    data: GivenData,
    add: Path | None,
    wait: bool,
    no_check: bool,
    address: str | None,
    token: str | None,
    user: str | None,
) -> None:
    """Check PROBLEM and queue it in a lab, which runs it while you are away.

    The same command with a larger budget extends the run. Without PROBLEM, the run of that name
    goes on with its stored code, and --focus and --add steer it.

    \b
    Example:
      paretolab submit beam.py --name beam --until 07:00
    """
    from paretolab.check.quick import check_quickly
    from paretolab.common.protocol.requests import require_run_name
    from paretolab.lab import submitting
    from paretolab.lab.describing import describe_run
    from paretolab.lab.private_link import describe_link
    from paretolab.request import open_request
    from paretolab.run.differences import MAY_CHANGE

    require_run_name(name)
    with _connect(address, token, user) as lab:
        if problem is None:
            may_change = {name: getattr(settings, name) for name in MAY_CHANGE}
            is_stored = settings != Settings(**may_change)
            if is_stored or constants or any(astuple(data)):
                raise InputError(
                    "Without a problem, give only stopping rules, --focus, --cross-check or --add. "
                    "The rest is stored."
                )
            run = submitting.go_on(
                lab, name, settings.stop, settings.focus, add, settings.cross_check
            )
        elif add:
            raise InputError(
                "--add is for a run that has begun, so leave out the problem. For a new run, "
                "use --initial."
            )
        else:
            with open_request(problem, settings, data, constants) as request:

                def check() -> None:
                    if not no_check:
                        way_around = "If it can run only on the lab's PCs, add --no-check."
                        check_quickly(request, _say, way_around)

                for warning in (*request.source.problem.loading_warnings, *request.warnings):
                    _say(f"Warning: {warning}")
                run = submitting.submit(lab, name, request, check)
        click.echo(f"Submitted to the lab at {lab.address}.\n{describe_run(run)}")
        _say(describe_link(lab, name))
        if wait:
            _wait(lab, run)
        command = f"paretolab fetch {name} --out {name}{lab.options}"
        click.echo(f"Get its folder, at any time, with: {command}")


def _say(text: str) -> None:
    click.echo(printable(text))


def _wait(lab: "LabConnection", run: "ListedRun") -> None:
    from paretolab.lab.describing import describe_run
    from paretolab.lab.submitting import follow

    shown = ""
    show_at = time.monotonic() + LINE_SECONDS
    has_shown_failure = bool(run.failing)
    has_shown_cut_off = bool(run.cut_off)
    try:
        for news in follow(lab, run):
            run = run if isinstance(news, Exception) else news
            text = f"{news} The run is safe." if isinstance(news, Exception) else describe_run(run)
            if run.failing and not has_shown_failure:
                has_shown_failure = True
                show_at = 0.0
            if run.cut_off and not has_shown_cut_off:
                has_shown_cut_off = True
                show_at = 0.0
            if text != shown and time.monotonic() >= show_at:
                shown = text
                show_at = time.monotonic() + LINE_SECONDS
                click.echo(f"{time.strftime('%H:%M:%S')} {text}")
    except KeyboardInterrupt:
        click.echo(f"The lab goes on with it. To stop it: paretolab cancel {run.name}{lab.options}")
        raise
    if run.state != "done":
        raise RunError(printable(f"{run.name} has ended as {run.state}: {run.note}"))
    click.echo(describe_run(run))


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print a list of the runs, for scripts.")
@_reaching_a_lab
def queue(as_json: bool, address: str | None, token: str | None, user: str | None) -> None:
    """Show a lab's runs, and what each of its PCs is doing.

    \b
    Example:
      paretolab queue
    """
    import json

    from paretolab.common.protocol.requests import LabState, ListQueue
    from paretolab.lab.describing import describe_lab
    from paretolab.view.data.lab_status import lab_status
    from paretolab.view.data.situation import LabServer

    with _connect(address, token, user) as lab:
        state = lab.ask(ListQueue(), LabState)
        found = lab_status(state, LabServer("there", str(lab.address)))
    if as_json:
        click.echo(json.dumps([run.as_json() for run in found.runs], indent=2))
    else:
        click.echo(describe_lab(found))


@click.command()
@click.argument("name")
@click.option(
    "--out",
    type=options.FOLDER,
    metavar="DIR",
    help="Where to put it; an earlier fetch there is brought up to date.  [default: NAME]",
)
@_reaching_a_lab
def fetch(
    name: str, out: Path | None, address: str | None, token: str | None, user: str | None
) -> None:
    """Get the folder of the run NAME from a lab, finished or not.

    \b
    Example:
      paretolab fetch beam --out beam
    """
    from paretolab.analysis.failures import has_result, why_no_result
    from paretolab.analysis.trust import describe_front
    from paretolab.cli.last_run import note_latest
    from paretolab.common.protocol.requests import require_run_name
    from paretolab.common.util.text import counted
    from paretolab.lab import fetching
    from paretolab.lab.submitting import waiting_in
    from paretolab.result import stored_result
    from paretolab.server.storage.store import Store
    from paretolab.view.data.situation import describe_changes

    require_run_name(name)
    out = out or Path(name)
    with _connect(address, token, user) as lab:
        before = fetching.fetch(lab, name, out)
        run = lab.listed(name)
    note_latest(out)
    result = stored_result(out)
    with Store.for_reading(out, quick=True) as store:
        warnings = fetching.warnings_about(store, result.ids.tolist())
        for warning in (*warnings, *describe_changes(before.changes)):
            _say(warning if warning.startswith("Warning") else f"Warning: {warning}")
        no_result = why_no_result(store)
        has_failed_empty = run.state == "failed" and not has_result(store)
    done = counted(result.evaluations, "evaluation")
    if no_result:
        _say(f"Failed: {done}; {result.ending}. Its folder is {out}.")
        raise no_result.error()
    if has_failed_empty:
        _say(f"Failed: {done}. Its folder is {out}.")
        raise RunError(printable(run.note))
    if result.ending and not waiting_in(before):
        _say(f"Done: {done}; {result.ending}.")
    elif run.state in ("failed", "cancelled"):
        _say(f"Not finished: {done}. The run has ended as {run.state}: {run.note}")
    else:
        _say(f"Not finished: {done} so far. The lab goes on with it.")
    _say(f"Front: {counted(len(result.F), 'design')} in {out / 'front.csv'}")
    for remark in describe_front(result.contents.on_trust, result.ids.tolist()):
        _say(remark)
    if (out / "report.html").exists():
        _say(f"To look at: {out / 'report.html'}")


@click.command()
@click.argument("name")
@_reaching_a_lab
def cancel(name: str, address: str | None, token: str | None, user: str | None) -> None:
    """Stop the run NAME in a lab. Its results stay, and `submit` continues it.

    \b
    Example:
      paretolab cancel beam
    """
    from paretolab.common.protocol.requests import Accepted, CancelRun, require_run_name

    require_run_name(name)
    with _connect(address, token, user) as lab:
        lab.ask(CancelRun(name, lab.user), Accepted)
        owner = lab.listed(name).user
    if owner == lab.user:
        advice = f"To go on with it: paretolab submit --name {name}{lab.options}"
    else:
        advice = f"Only {owner} can go on with it."
    _say(f"{name} is cancelled. {advice}")
