"""`python -m benchmarks` finds its benchmarks and writes their results into the docs."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.__main__ import available, splice

PAGE = "intro\n<!-- speed -->\nold\n<!-- /speed -->\nmiddle\n<!-- quality -->\n<!-- /quality -->\nend\n"


def test_a_result_replaces_only_what_stands_between_its_markers():
    assert splice(PAGE, "speed", "| new |\n") == PAGE.replace("old", "| new |")


def test_writing_twice_leaves_only_the_second_result():
    assert splice(splice(PAGE, "quality", "first"), "quality", "second") == splice(PAGE, "quality", "second")


@pytest.mark.parametrize("page", ["none", "<!-- arm -->", "<!-- /arm -->", "<!-- /arm --> <!-- arm -->"])
def test_a_page_without_both_markers_in_order_is_refused(page):
    with pytest.raises(ValueError, match="add <!-- arm -->"):
        splice(page, "arm", "result")


def test_only_modules_that_define_run_are_benchmarks():
    assert {"quality", "adaptation", "speed"} <= set(available())
    assert not {"plants", "scenario", "comparison", "__main__"} & set(available())


def test_an_unknown_name_is_refused_with_the_choices():
    command = [sys.executable, "-m", "benchmarks", "sped"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.returncode == 2
    assert "no benchmark is called sped" in result.stderr
    assert "speed" in result.stderr
