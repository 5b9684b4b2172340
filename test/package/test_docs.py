"""The examples in the docs run, and their links lead somewhere.

A page's blocks run in order in an empty folder: `python` blocks share a namespace, the `$ lpc` lines of
`console` blocks must succeed, and a `yaml` block that starts with `# NAME.yaml` becomes that file.
"""

import re
import shlex
from pathlib import Path

import pytest

from lpc_ros.cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.M | re.S)
RUNNABLE = re.compile(r"^ *(```python|\$ lpc )", re.M)


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if RUNNABLE.search(read(page))], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in BLOCK.findall(read(page)):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "yaml" and (name := re.match(r"# (\S+\.yaml)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "console":
            for line in re.findall(r"^ *\$ lpc (.*)", code.replace("\\\n", ""), re.M):
                assert main(shlex.split(line, comments=True)) == 0, line


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", read(page)), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", read(page))):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in read(PAGES[0])] == []
