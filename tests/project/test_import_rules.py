"""Which part may import which, and what must stay light."""

import ast
import subprocess
import sys

import click
import pytest
from support.lab import REPOSITORY

from paretolab import cli


@pytest.mark.parametrize("part", ["common", "server", "client"])
def test_a_part_imports_only_itself_and_common(part):
    imported = set()
    for path in (REPOSITORY / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, path
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    ours = {
        name.partition(".")[2].split(".")[0] for name in imported if name.startswith("paretolab")
    }
    assert ours == {part, "common"}


@pytest.mark.parametrize(
    "code",
    [
        "import sys; sys.argv[1:] = ['--help']; from paretolab.cli import main; main()",
        "import sys, paretolab.cli.commands.run_client",
    ],
    ids=["help", "a client's main process"],
)
def test_no_heavy_library_is_imported_for(code):
    heavy = "{'numpy', 'moocore', 'matplotlib', 'plotly', 'rich', 'distributed'}"
    script = f"{code}; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("set()\n")


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_every_commands_help_has_an_example(name):
    command = cli.paretolab.get_command(click.Context(cli.paretolab), name)
    assert f"paretolab {name}" in command.help.partition("Example")[2]
