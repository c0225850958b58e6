"""Every command of the manual is run, or is marked as not run."""

import csv
import shlex

import click
import pytest
from support.lab import REPOSITORY
from support.manual import PAGES, RUNNABLE, SHOWN, Reader, blocks, name_of

import paretolab as pl
from paretolab import cli

README, TUTORIAL = REPOSITORY / "README.md", REPOSITORY / "docs/start/tutorial.md"
OTHERS_WITH_COMMANDS = [
    page
    for page in PAGES
    if page not in (README, TUTORIAL) and any(block.is_run for block in blocks(page))
]
SIMULATORS = {
    "solver.md": ["ngspice"],
    "budget.md": ["gmsh", "ccx"],
    "coarse-mesh.md": ["gmsh", "ccx"],
}


def follow(lab, page):
    """The outputs of the page's paretolab commands, by their lines."""
    reader = Reader(lab)
    reader.follow(page)
    return reader.outputs


def with_its_needs(page):
    marks = [pytest.mark.simulator(program) for program in SIMULATORS.get(page.name, [])]
    return pytest.param(page, marks=marks, id=name_of(page))


@pytest.mark.parametrize("page", [with_its_needs(page) for page in OTHERS_WITH_COMMANDS])
@pytest.mark.plots
def test_a_page_can_be_followed_from_top_to_bottom(lab, page):
    follow(lab, page)


@pytest.mark.defaults
@pytest.mark.untraced
def test_the_readme_leads_to_a_front_on_one_machine_and_in_a_lab(lab):
    follow(lab, README)
    for name in ("pipe", "night"):
        assert len(pl.load(lab.folder / name).F) > 5
        assert (lab.folder / name / "report.html").exists()


@pytest.mark.defaults
@pytest.mark.simulator("nec2c")
def test_the_tutorial_leads_to_a_chosen_design(lab):
    outputs = {line.split()[1]: output for line, output in follow(lab, TUTORIAL).items()}
    folder = lab.folder / "my-antenna"
    [quoted] = (block.text for block in blocks(TUTORIAL) if block.language == "toml")
    assert quoted in (folder / "problem.toml").read_text(encoding="utf-8")
    [row] = csv.DictReader(outputs["export"].splitlines())
    assert float(row["boom"]) <= 1 and float(row["front_to_back"]) >= 20
    assert (folder / "yagi/kept" / row["id"] / "yagi.out").exists()
    assert "same as in the run" in outputs["evaluate"]
    assert (folder / "chosen/yagi.nec").exists() and (folder / "wider/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_block_is_run_or_says_that_it_is_not(page):
    found = blocks(page)
    assert 2 * len(found) == page.read_text(encoding="utf-8").count("```")
    for block in found:
        assert block.file or block.language in RUNNABLE | SHOWN, block.text
        assert not block.is_run or block.language in ("sh", "python"), block.text
        assert not block.run_by or (REPOSITORY / block.run_by).exists()


def test_the_commands_that_are_not_run_are_at_least_accepted():
    not_run = [block for page in PAGES for block in blocks(page) if block.is_marked_as_not_run]
    lines = [line for block in not_run for line in block.lines if line.startswith("paretolab ")]
    assert lines
    for line in lines:
        _, name, *arguments = shlex.split(line, comments=True)
        cli.paretolab.get_command(click.Context(cli.paretolab), name).make_context(name, arguments)
