"""Writes docs/commands.md from the commands themselves: `python -m tests.cli.reference`."""

import inspect
from pathlib import Path

import click

from pvedge.edge.cli.file_options import file_options
from pvedge.edge.cli.main import COMMANDS, cli

PAGE = Path(__file__).parents[2] / "docs" / "commands.md"
_HEAD = """# Commands

Generated from the commands' own help by `python -m tests.cli.reference`.

- Every command takes `--config FILE`. The default is `$PVEDGE_CONFIG`, then `./pvedge.toml`, then
  `/etc/pvedge/pvedge.toml`. A folder stands for the `pvedge.toml` in it.
- Exit status: 0 done, 1 failed, 2 wrong usage or configuration. A day that cannot be rated is no
  failure. Results go to stdout; progress and warnings go to stderr.
- `--json` prints one object. Times are ISO 8601, and a missing value is `null`.
- A `DATE` is `2026-05-31`, `"2026-05-31 14:30"`, `today`, `yesterday`, `now`, or how long ago:
  `7d`, `3h`, `20m`.
- [Terms](terms.md) explains PVUSA, PPI, PTC, PR, PER and EPI.
- `NO_COLOR` turns off bold. The installer sets up completion; elsewhere, use
  `eval "$(_PVEDGE_COMPLETE=bash_source pvedge)"`, or `zsh_source` or `fish_source`.
"""


def commands():
    """Each command with its context, and then its subcommands."""

    def walk(parent, name):
        context = click.Context(parent.command.get_command(parent, name), parent, name)
        yield context
        for child in getattr(context.command, "commands", {}):
            yield from walk(context, child)

    root = click.Context(cli, info_name="pvedge")
    return [c for section in COMMANDS.values() for name in section for c in walk(root, name)]


def _rows(context):
    records = (option.get_help_record(context) for option in context.command.params)
    cells = [(f"`{flags}`", " ".join(text.split())) for flags, text in filter(None, records)]
    escaped = ([cell.replace("|", "\\|") for cell in row] for row in cells)
    return [f"| {flags} | {text} |" for flags, text in escaped if text and "--config" not in flags]


def _table(rows):
    return "\n".join(["| Option | |", "|---|---|", *rows]) if rows else ""


def page():
    shared = _rows(click.Context(click.command()(file_options(lambda: None))))
    parts = [_HEAD.strip()]
    for context in commands():
        text, _, examples = inspect.cleandoc(context.command.help).partition("\b\n")
        lines = [line.strip() for line in examples.splitlines() if not line.startswith("Example")]
        usage = " ".join([context.command_path, *context.command.collect_usage_pieces(context)])
        rows = _rows(context)
        own = [row for row in rows if row not in shared]
        is_reader = len(rows) - len(own) > 5
        parts += [f"## {context.command_path}", text.strip()]
        parts += ["\n".join(["```", usage, "", *lines, "```"]), _table(own if is_reader else rows)]
        which = "[options for files](#options-for-files)"
        if is_reader:
            is_all = set(shared) <= set(rows)
            parts.append(f"It also takes the {which}{'' if is_all else ', from `--timezone` on'}.")
    parts += ["## Options for files", "See [files](files.md).", _table(shared)]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
