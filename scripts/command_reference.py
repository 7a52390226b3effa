"""Write docs/commands.md from the commands' own help: `make docs`."""

import inspect
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import click

from csctool.cli import main

PAGE = Path(__file__).parents[1] / "docs/commands.md"
Flag = tuple[str, str]  # Its names, and its help.

INTRODUCTION = """\
# Commands

<!-- Written by `make docs` from the commands' help. Edit csctool/cli/, not this page. -->

- Results go to stdout. Progress goes to stderr, and only on a terminal.
- The exit status is 0 for success, 1 for a failed job and 2 for a wrong call.
- `--noise` and `--lambda` are in 8-bit levels (0 to 255), whatever the file's depth.
- The same input, flags and seed give the same result, for any number of threads.
- Tab completes commands, flags and their values once your shell's start-up file has its line:

| shell | line |
| --- | --- |
| bash | `eval "$(_CSCTOOL_COMPLETE=bash_source csctool)"` |
| zsh | `eval "$(_CSCTOOL_COMPLETE=zsh_source csctool)"` |
| fish | `_CSCTOOL_COMPLETE=fish_source csctool \\| source` |"""


def list_contexts(command: click.Command = main, parent: click.Context | None = None) -> Iterator[click.Context]:
    """The context of the program and of every command under it."""
    context = click.Context(command, parent, command.name, **command.context_settings)
    yield context
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from list_contexts(command.get_command(context, name), context)


def _list_flags(context: click.Context) -> list[Flag]:
    options = (each for each in context.command.params if isinstance(each, click.Option))
    return list(filter(None, (each.get_help_record(context) for each in options)))


def _tabulate(flags: list[Flag]) -> str:
    rows = (f"| `{flag.replace('|', ', ')}` | {_escape(' '.join(text.split()))} |" for flag, text in flags)
    return "\n".join(["| flag | meaning |", "| --- | --- |", *rows])


def _describe(context: click.Context, shared: list[Flag]) -> str:
    command = context.command
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    parts = [f"## {context.command_path}", f"`{usage}`"]
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        # Click's \b marks a paragraph whose lines must stay as they are.
        parts.append(f"```text{paragraph[1:]}\n```" if paragraph.startswith("\b") else _escape(paragraph))
    flags = _list_flags(context)
    if own := [flag for flag in flags if flag not in shared]:
        parts.append(_tabulate(own))
    if names := [f"`{re.findall('--[a-z-]+', flag[0])[0]}`" for flag in flags if flag in shared]:
        parts.append(f"[Shared flags](#shared-flags): {', '.join(names)}.")
    return "\n\n".join(parts)


def _escape(text: str) -> str:
    return text.translate({ord(sign): f"\\{sign}" for sign in "|*"})


def make_reference() -> str:
    program, *commands = list_contexts()
    index = [
        f"| [{each.info_name}](#csctool-{each.info_name}) | {each.command.get_short_help_str(200)} |"
        for each in commands
        if each.parent is program
    ]
    table = "\n".join(["| command | what it does |", "| --- | --- |", *index])
    # Of flags that share a name but not a meaning, only the commonest can be listed by name.
    uses, shared = Counter(flag for each in commands for flag in _list_flags(each)), {}
    for flag, count in uses.most_common():
        if count >= 3:
            shared.setdefault(flag[0], flag)
    listed = sorted(shared.values(), key=lambda flag: flag[0].split("--")[1])
    sections = (_describe(each, listed) for each in commands)
    return "\n\n".join([INTRODUCTION, table, *sections, "## Shared flags", _tabulate(listed)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(make_reference(), encoding="utf-8")
