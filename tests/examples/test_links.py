"""Every relative link of the manual, and every mention of a page in the code, leads somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = ("benchmarks", "client", "deploy", "engine", "examples", "proto", "scripts", "server", "tests")
SUFFIXES = {"", ".html", ".js", ".md", ".proto", ".py", ".toml", ".yaml", ".yml"}


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def links(page):
    return [link for link in re.findall(r"\]\(([^)]+)\)", prose(page)) if "://" not in link]


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_links_of_a_page_resolve(page):
    assert [link for link in links(page) if not resolves(link, page)] == []


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    assert set(others) <= {ROOT / link for link in links(readme)}


def test_the_pages_that_code_mentions_exist():
    files = [*ROOT.iterdir(), *(each for folder in CODE for each in (ROOT / folder).rglob("*"))]
    mentions = {
        link
        for file in files
        if file.suffix in SUFFIXES and "node_modules" not in file.parts and file.is_file()
        for link in re.findall(r"(?<![\w-])docs/[\w/-]+\.\w+(?:#[\w-]+)?", file.read_text(errors="replace"))
    }
    assert mentions and [link for link in mentions if not resolves(link, PAGES[0])] == []
