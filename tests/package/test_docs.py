import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import causallearn_sigma

from .. import manual, released

ROOT = Path(__file__).parents[2]
ONLY_RETURNED = "Effect", "FittedModel", "GraphCheck", "LikelyGraph", "Result"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_print_what_the_page_shows_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual.check(page)
    pyplot.close("all")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall("^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_shows_the_example_that_its_command_runs():
    assert (ROOT / "docs/examples/feedback_loop.py").read_text() in PAGES[0].read_text("utf-8")


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    members = [name for name in dir(causallearn_sigma.Result) if not name.startswith("_")]
    assert [name for name in causallearn_sigma.__all__ + members if f"`{name}" not in text] == []


def public_callables():
    for name in causallearn_sigma.__all__:
        owner = getattr(causallearn_sigma, name)
        yield from [(name, owner)] * (name not in ONLY_RETURNED)
        members = inspect.getmembers(owner, inspect.isroutine) if inspect.isclass(owner) else ()
        yield from ((f"{name}.{m}", own) for m, own in members if not m.startswith("_"))


def test_every_public_docstring_lists_its_parameters():
    unlisted, count = [], 0
    for name, function in public_callables():
        section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
        listed = re.findall(r"\w+", " ".join(re.findall(r"^[^\s:][^:\n]*", section, re.M)))
        wanted = [own[0] for own in released.arguments(function) if own[0] != "self"]
        unlisted += [(name, argument) for argument in wanted if argument not in listed]
        count += len(wanted)
    assert count > 150
    assert unlisted == []
