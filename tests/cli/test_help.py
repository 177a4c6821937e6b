"""`--help`, and the manual's page that is made from it."""

import html
import re
import runpy
import shlex

import pytest
from markdown_it import MarkdownIt
from support import ROOT

from relaysplit.cli.main import COMMANDS, TASKS, main, parser_of, read_arguments

GENERATOR = runpy.run_path(str(ROOT / "docs/tools/commands.py"))


@pytest.fixture
def help_of(capsys, monkeypatch):
    def read(*command, columns=80):
        monkeypatch.setenv("COLUMNS", str(columns))
        assert main([*command, "--help"]) == 0
        return capsys.readouterr().out

    return read


def sections(text):
    blocks = (block.partition(":\n") for block in text.split("\n\n"))
    return {title: body for title, _, body in blocks if body}


def flags(text):
    return re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE)


def test_commands_are_listed_by_task(help_of):
    listed = sections(help_of())
    assert list(listed)[:-1] == ["Start", "Research", "Deploy", "Look at results", "Implement"]
    for task, commands in TASKS.items():
        assert [line.split()[0] for line in listed[task].splitlines()] == list(commands)


def test_run_leads_with_examples_and_a_dozen_options(help_of):
    listed = sections(help_of("run"))
    assert list(listed)[:2] == ["examples", "main options"]
    leading = flags(listed["main options"])
    assert len(leading) == 12 and {"--nodes", "--select", "--policy"} <= set(leading)


@pytest.mark.parametrize("command", ["run", "simulate", "node", "sink", "collector", "trace"])
def test_the_options_for_reading_csv_come_last(command, help_of):
    title, last = sections(help_of(command)).popitem()
    assert "CSV" in title and "--delimiter" in flags(last)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_example_parses(command, help_of):
    lines = sections(help_of(command))["examples"].splitlines()
    examples = [words for line in lines if (words := shlex.split(line, comments=True))]
    assert examples
    for words in examples:
        assert words[:2] == ["relaysplit", command]
        read_arguments(command, words[2:]).options.check_data()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_listed_once_within_80_columns(command, help_of):
    text = help_of(command)
    accepted = {flag for action in parser_of(command)._actions for flag in action.option_strings}
    assert sorted(flags(text)) == sorted(accepted - {"-h", "--help"})
    assert max(map(len, text.splitlines())) <= 80
    assert help_of(command, columns=1).split() == text.split()


@pytest.mark.parametrize(
    ("command", "name", "default"),
    [
        ("run", "broker", "a private one"),
        ("node", "broker", "mqtt://127.0.0.1:1883"),
        ("sink", "give_up", "30"),
        ("watch", "give_up", "never"),
        ("simulate", "seed", "random, and printed"),
        ("collector", "seed", "0"),
    ],
)
def test_each_command_gives_its_own_default(command, name, default):
    assert parser_of(command).help.options[name].text.endswith(f"(default: {default})")


@pytest.mark.parametrize("columns", ["30", "200"])
def test_the_manuals_page_is_up_to_date(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", columns)
    stale = "docs/reference/commands.md is out of date: run `python docs/tools/commands.py`"
    assert GENERATOR["PAGE"].read_text(encoding="utf-8") == GENERATOR["page"](), stale


@pytest.mark.parametrize("dialect", ["CommonMark", "Python-Markdown"])
def test_the_page_renders_each_commands_options_as_its_help_has_them(dialect):
    render = MarkdownIt().render
    if dialect == "Python-Markdown":
        markdown = pytest.importorskip("markdown", reason="it comes with the docs extra")
        render = markdown.Markdown(extensions=["fenced_code"]).convert
    parts = re.findall(r"<h3>(.*?)</h3>(.*?)(?=<h\d|\Z)", render(GENERATOR["page"]()), re.DOTALL)
    under = {title.lower().replace(" ", "-"): body for title, body in parts}
    assert len(under) == len(parts), "two headings have one anchor"
    for command in COMMANDS:
        linked = [under[anchor] for anchor in re.findall(r'href="#(.*?)"', under[command])]
        text = html.unescape(re.sub(r"<.*?>", "", "".join([under[command], *linked])))
        help = parser_of(command).help
        assert help.description.replace("`", "") in text
        for entry in [*help.arguments, *help.options.values()]:
            whole = f"{entry.form}: {entry.text}\n".replace("`", "")
            apart = f"The default of {entry.form.split()[0]} is {entry.default}."
            assert whole in text or (f"{entry.form}: {entry.meaning}" in text and apart in text)
