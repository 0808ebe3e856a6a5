import re
from urllib.parse import unquote, urlsplit

import pytest

from tests.manual.pages import PAGES, ROOT, prose_of


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", prose_of(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(path):
    for link in re.findall(r"\]\(([^)\s]+)\)", prose_of(path)):
        url = urlsplit(link)
        target = path.parent / unquote(url.path) if url.path else path
        if not url.scheme and not (
            target.exists() and (not url.fragment or url.fragment in anchors_of(target))
        ):
            yield link


@pytest.mark.parametrize("page", PAGES)
def test_links_and_anchors_lead_somewhere(page):
    assert list(broken_links(PAGES[page])) == []


def test_the_readme_links_to_every_page():
    readme = prose_of(PAGES["README.md"])
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


def test_a_broken_link_is_caught(tmp_path):
    (page := tmp_path / "a.md").write_text(
        "## `sr`: It\n[1](#sr-it) [2](a.md#it) [3](b.md) [4](https://x.example)"
    )
    assert list(broken_links(page)) == ["a.md#it", "b.md"]
