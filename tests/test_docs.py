"""The manual's examples run, and its links lead somewhere.

A page's `python` and `sh` blocks run in order, in an empty folder, and the Python ones share their names.
A `toml` block that starts with `# NAME.toml` is written to that file. Other blocks are not run.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("deploy/*.md")])


def script(page):
    lines = []
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            lines.append(code)
        elif language == "sh":
            lines.append(f"__import__('subprocess').run(['bash', '-ec', {code!r}], check=True)")
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", code)):
            lines.append(f"__import__('pathlib').Path({named[1]!r}).write_text({code!r}, 'utf-8')")
    return "\n".join(lines)


@pytest.mark.parametrize("page", list(filter(script, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, tmp_path_factory, environment):
    file = tmp_path_factory.mktemp("script") / "page.py"
    file.write_text(script(page), "utf-8")
    own = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "MPLBACKEND": "agg"}
    ran = subprocess.run(
        [sys.executable, file], cwd=tmp_path, env=environment | own, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []
