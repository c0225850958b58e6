"""The README's and the manual's examples run, and what they refer to exists."""

import csv
import inspect
import re
import shlex
import shutil
import subprocess
import sys

import click
import pytest
from support.lab import REPOSITORY

import paretolab as pl
from paretolab import cli
from paretolab.common.settings import OPTIONS

PAGES = {page.name: page for page in [*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/*.md")]}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in sorted(PAGES.items())}


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", TEXTS[name], re.DOTALL | re.MULTILINE)


def commands(name):
    """The arguments of each paretolab command in the page's shell blocks."""
    found = re.findall(r"(?:^|bin/)paretolab (.*)", "".join(blocks(name, "sh")), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in found]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in TEXTS if blocks(name, "python")])
@pytest.mark.long
def test_the_python_examples_run(name, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(name, "python")), encoding="utf-8")
    ran = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, capture_output=True, check=False
    )
    assert ran.returncode == 0, ran.stderr.decode()


@pytest.mark.plots
def test_the_readmes_commands_run_on_its_own_problem(lab):
    lab.write("beam.py", blocks("README.md", "python")[0])
    shutil.copytree(REPOSITORY / "examples", lab.folder / "examples")
    for arguments in commands("README.md"):
        if arguments[0] == "server":
            client = lab.client()
            # The night is cut short by a count.
            lab.run(*arguments, "--bind", lab.address, "--evaluations", 200)
            client.finish()
        elif arguments[0] not in ("client", "scaling"):
            lab.run(*arguments)
    fronts = [pl.load(path.parent) for path in lab.folder.glob("*/run.db")]
    assert len(fronts) >= 2 and all(len(front.F) > 50 for front in fronts)


@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
@pytest.mark.plots
@pytest.mark.long
def test_the_tutorials_commands_lead_to_a_chosen_design(lab):
    shutil.copytree(REPOSITORY / "examples/antenna", lab.folder, dirs_exist_ok=True)
    assert blocks("tutorial.md", "toml")[0] in (lab.folder / "problem.toml").read_text("utf-8")
    chosen = ""
    for arguments in commands("tutorial.md"):
        if arguments[0] == "server":
            client = lab.client(slots=2)
            lab.run(*arguments, "--bind", lab.address)
            client.finish()
        elif arguments[0] == "export":
            [row] = csv.DictReader(lab.run(*arguments).splitlines())
            assert float(row["boom"]) <= 1 and float(row["front_to_back"]) >= 20
            chosen = row["id"]
        elif arguments[0] == "evaluate":
            assert "same as in the run" in lab.run(*arguments[:2], chosen, *arguments[3:])
        elif arguments[0] != "client":
            lab.run(*arguments)
    assert (lab.folder / "chosen/yagi.nec").exists() and (lab.folder / "wider/report.html").exists()


def test_every_command_in_the_manual_is_accepted():
    everywhere = [arguments for name in TEXTS for arguments in commands(name)]
    assert len(everywhere) > 10
    for name, *arguments in everywhere:
        cli.paretolab.get_command(click.Context(cli.paretolab), name).make_context(name, arguments)


def test_the_reference_names_every_public_name_and_option():
    quoted = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", TEXTS["reference.md"]))))
    wanted = {*pl.__all__, *cli.COMMANDS, *inspect.signature(pl.optimize).parameters}
    for name in cli.COMMANDS:
        parameters = cli.paretolab.get_command(None, name).params
        wanted |= {each.opts[0] for each in parameters if isinstance(each, click.Option)}
    assert not wanted - quoted


def test_optimize_takes_every_run_option_but_the_emulated_delay():
    assert OPTIONS.keys() - inspect.signature(pl.optimize).parameters.keys() == {"delay"}


@pytest.mark.parametrize("name", TEXTS)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[name]):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
            assert anchor in slugs, f"{target}#{anchor}"


def test_each_claim_about_reliability_names_a_test_that_exists():
    text = TEXTS["reliability.md"]
    rows = [row for row in text.splitlines() if row.startswith("| ") and "| Event |" not in row]
    assert all("`test_" in row for row in rows)
    tests = "".join(path.read_text(encoding="utf-8") for path in REPOSITORY.glob("tests/*/*.py"))
    assert not [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}" not in tests]
