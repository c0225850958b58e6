"""The command line. Command modules import heavy libraries only inside their functions."""

import importlib
import io
import signal
import sys
from typing import NoReturn

import click

from paretolab.common import VERSION
from paretolab.common.errors import InputError, ParetolabError, unknown

COMMANDS = ["run", "server", "client", "resume", "status", "report", "check", "export", "list"]
COMMANDS += ["sweep", "tolerance", "predict", "evaluate", "remeasure", "scaling", "reproduce"]
COMMANDS += ["lab", "submit", "queue", "fetch", "cancel", "token", "pause", "unpause"]
# `commands/NAME.py` defines each of the others.
DEFINED_IN = {"server": "run", "resume": "run", "unpause": "pause"}
DEFINED_IN |= dict.fromkeys(["submit", "queue", "fetch", "cancel"], "lab")


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise unknown("command", cmd_name, COMMANDS)
        name = DEFINED_IN.get(cmd_name, cmd_name)
        module = importlib.import_module(f"paretolab.cli.commands.{name}")
        command: click.Command = getattr(module, cmd_name.replace("list", "list_"))
        return command


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="paretolab")
def paretolab() -> None:
    """Find the Pareto front of a slow function, on this machine or a room of PCs.

    \b
    Example:
      paretolab run cantilever --out results
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        paretolab.main(sys.argv[1:] or ["--help"], "paretolab", standalone_mode=False)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "paretolab"
        _fail(f"{' '.join(error.format_message().split())} See `{command} --help`.", 2)
    except ParetolabError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
    except OSError as error:
        _fail(f"{error}. Check the path, its permissions and the free disk space.", 1)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(status)
