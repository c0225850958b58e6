"""What the manual refers to exists, and it lists the whole public interface."""

import inspect
import re

import click
import pytest
from support.lab import REPOSITORY
from support.manual import PAGES, name_of

import paretolab as pl
from paretolab import cli
from paretolab.common.settings import OPTIONS

DOCS = REPOSITORY / "docs"


def text_of(page):
    return page.read_text(encoding="utf-8")


def test_the_reference_names_every_public_name_and_option():
    spans = re.findall(r"`([^`\n]+)`", text_of(DOCS / "reference.md"))
    wanted = {*pl.__all__, *cli.COMMANDS, *inspect.signature(pl.optimize).parameters}
    for name in cli.COMMANDS:
        parameters = cli.paretolab.get_command(None, name).params
        wanted |= {each.opts[0] for each in parameters if isinstance(each, click.Option)}
    assert not wanted - set(re.findall(r"[\w-]+", " ".join(spans)))


def test_the_page_of_the_api_has_every_public_name():
    documented = re.findall(
        r"^\.\. auto\w+:: paretolab\.(\w+)$", text_of(DOCS / "reference/api.md"), re.M
    )
    assert {*documented, "__version__"} == set(pl.__all__)


def test_optimize_takes_every_run_option_but_the_emulated_delay():
    assert OPTIONS.keys() - inspect.signature(pl.optimize).parameters.keys() == {"delay"}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_each_claim_about_reliability_names_a_test_that_exists():
    text = text_of(DOCS / "how/reliability.md")
    rows = [row for row in text.splitlines() if row.startswith("| ") and "| Event |" not in row]
    assert rows and all("`test_" in row for row in rows)
    named = re.findall(r"`(test_\w+)`", "".join(map(text_of, PAGES)))
    tests = "".join(map(text_of, REPOSITORY.glob("tests/*/*.py")))
    assert not [name for name in named if f"def {name}" not in tests]
