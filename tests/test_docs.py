"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import jax
import pytest

import jaxfli as jf
from jaxfli.cli import main
from jaxfli.config.document import Config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Pages whose examples compile for more than half a minute.
SLOW = {"connections.md", "families.md", "gallery.md", "cluster.md", "hypertubes.md", "space.md"}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in PAGES
        if any(language in ("python", "toml", "console") for language, _ in blocks(page))
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
    names = {"__name__": "__main__"}
    try:
        for language, text in blocks(page):
            if language == "python":
                exec(compile(text, page.name, "exec"), names)
            elif language == "toml" and "system" in (tables := tomllib.loads(text)):
                Path("example.toml").write_text(text)
                config = Config.load("example.toml")
                assert all(config.table(name) is not None for name in tables)
            elif language == "console":
                for line in re.findall(r"^\$ jaxfli (.*)", text.replace("\\\n", ""), re.MULTILINE):
                    command, _, target = line.partition(" > ")
                    capsys.readouterr()
                    assert main(shlex.split(command, comments=True)) == 0, capsys.readouterr().err
                    if target:
                        Path(target.split()[0]).write_text(capsys.readouterr().out)
    finally:
        jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in jf.__all__ if not re.search(rf"jf\.{name}\b", text)] == []
    assert all(getattr(jf, name).__doc__ for name in jf.__all__)
