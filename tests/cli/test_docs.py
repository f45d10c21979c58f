"""The manual is in step with the program."""

import re
import shlex
import subprocess
import sys

import click
import pytest

from pvedge.edge.cli.main import cli
from pvedge.edge.config import tables
from pvedge.edge.config.site import load_site
from pvedge.edge.model.alarms import KINDS, Alarms
from pvedge.edge.model.expected import Expected, Tracker
from pvedge.edge.model.system import Settings
from pvedge.edge.model.uplink import Metrics, Uplink
from tests.cli import reference
from tests.cli.examples import PAGES, ROOT

MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


def test_the_command_reference_is_current():
    stale = "run: python -m tests.cli.reference"
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), stale


@pytest.mark.parametrize("context", reference.commands(), ids=lambda context: context.command_path)
def test_help_has_an_example_and_fits_the_screen(context):
    shown = context.get_help()
    assert f"  {context.command_path}" in shown
    assert max(map(len, shown.splitlines())) <= 80


def test_every_example_uses_commands_and_options_that_exist():
    examples = re.findall(r"(?:^|^\$ |`)pvedge ([a-z][^`\n#|>\\]*)", MANUAL, re.M)
    examples = [text for text in examples if text.split()[0] in cli.list_commands(None)]
    assert len(examples) > 100
    for words in (shlex.split(text) for text in examples):
        command = cli.get_command(click.Context(cli), words[0])
        command = getattr(command, "commands", {}).get("".join(words[1:2]), command)
        known = {flag for option in command.params for flag in (*option.opts, "--help")}
        assert {word for word in words if word.startswith("--")} <= known, words


@pytest.mark.parametrize(
    "table",
    [tables.SiteTable, tables.Retention, Settings, Expected, Tracker, Alarms, Uplink, Metrics],
)
def test_every_setting_is_documented(table):
    assert [
        key for key in table.__struct_fields__ if not re.search(rf"[`.]{key}[]` ]", MANUAL)
    ] == []


def test_every_kind_of_anomaly_and_every_profile_is_documented():
    profiles = [path.stem for path in (ROOT / "pvedge").rglob("profiles/*.toml")]
    assert [name for name in (*KINDS, *profiles) if f"`{name}`" not in MANUAL] == []


def test_links_lead_somewhere():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", text):
            path = page.parent / (target or page.name)
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8").lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("PVUSA", "photovoltaics for utility scale applications"),
        ("PPI", "power performance index"),
        ("PTC", "pvusa test conditions"),
        ("PR", "performance ratio"),
        ("PER", "performance energy ratio"),
        ("EPI", "energy performance index"),
    ],
)
def test_each_page_explains_an_abbreviation_where_it_first_uses_it(short, long):
    for page in PAGES:
        prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
        paragraphs = (each for each in prose.split("\n\n") if re.search(rf"\b{short}\b", each))
        first = " ".join(next(paragraphs, long).lower().split())
        assert long in first or "(terms.md)" in first, page.name


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda p: p.name)
def test_each_example_site_loads(path):
    assert load_site(path).devices


def test_the_shell_completes_commands_and_options():
    def completed(line):
        asking = {"_PVEDGE_COMPLETE": "bash_complete", "COMP_WORDS": line}
        asking["COMP_CWORD"] = str(len(line.split()) - 1)
        said = subprocess.check_output([sys.executable, "-m", "pvedge"], env=asking, text=True)
        return [each.partition(",")[2] for each in said.split()]

    assert completed("pvedge rat") == ["ratings", "rate"]
    assert completed("pvedge rate --expl") == ["--explain"]
