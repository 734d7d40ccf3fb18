"""The docs' examples run, their commands are valid, and their links and names are real."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

from pipeline.command.cli import dispatch
from pipeline.setup.config import compose_jobs
from pipeline.setup.instances import build_instances
from pipeline.setup.usage import COMMANDS, help_text
from pipeline.setup.workload import check_options
from pipeline.storage.tables import SCHEMAS
from tests.pipeline.commands import REPOSITORY, run

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/**/*.md"))]
# Other pages' commands are only composed.
RUN_FOR_REAL = ("tutorial", "research", "planning", "bridges", "hidden", "plugins")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def shell_lines(page):
    text = "".join(blocks(page, "sh")).replace("\\\n", " ")
    return [shlex.split(line, comments=True) for line in text.splitlines()]


def commands(page):
    return [words[1:] for words in shell_lines(page) if words[:1] == ["wcmdp"]]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda page: page.stem
)
def test_examples_run(page, tmp_path, request, monkeypatch, capsys):
    shutil.copytree(REPOSITORY / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "yaml"):
        if block.startswith("# file: "):
            (tmp_path / block.split()[2]).write_text(block)
    if page.stem == "outputs":
        shutil.copytree(request.getfixturevalue("quick_start")[0], tmp_path / "outputs/quick")

    for program, *words in filter(None, shell_lines(page)):
        if program == "python" and len(words) == 1 and words[0].startswith("examples/"):
            runpy.run_path(words[0], run_name="__main__")
        if program != "wcmdp":
            continue
        if words[:1] == ["diagnose"]:
            assert "LP bound" in run(*words, cwd=tmp_path)[0]
        elif words == ["--help"]:
            assert "experiment=" in run(*words, cwd=tmp_path)[0]
        elif words[:1] in (["fit"], ["decide"]):
            assert dispatch(words) == 0
        elif page.stem in RUN_FOR_REAL:
            words += ["replicas=40"] * (page.stem == "planning")  # the fewest that give an interval
            words += ["replicas=2"] * (page.stem in ("bridges", "hidden"))
            out, _ = run(*words, "ray.enabled=false", cwd=tmp_path)
            assert "report.html" in out
        else:
            for job in compose_jobs(words):
                check_options(job.config)
                assert build_instances(job)
    if page.stem in ("planning", "bridges", "hidden"):
        assert blocks(page, "text")[-1] in capsys.readouterr().out

    if code := "\n".join(blocks(page, "python")):
        printed = subprocess.check_output([sys.executable, "-c", code], text=True)
        # A comment after a print shows its output, unless it is prose or cut short.
        for shown in re.findall(r"^ *print\(.*\)  # ((?!the |\.\.\.).*)$", code, re.MULTILINE):
            assert shown in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_every_page_can_be_reached_without_the_site():
    reached, waiting = set(), [PAGES[0]]
    while waiting:
        if (page := waiting.pop().resolve()) not in reached:
            reached.add(page)
            waiting += [page.parent / p for p in re.findall(r"\]\(([^)#]*\.md)", page.read_text())]
    assert reached == {page.resolve() for page in PAGES}


def test_every_command_is_documented():
    for text in (help_text(), (REPOSITORY / "docs/running.md").read_text()):
        assert [name for name in COMMANDS if f"wcmdp {name} " not in text] == []


def test_every_column_is_documented():
    outputs = (REPOSITORY / "docs/outputs.md").read_text()
    for schema in SCHEMAS.values():
        assert [name for name in schema.names if f"`{name}`" not in outputs] == []
