"""Write docs/commands.md from the commands' own help: `make docs`."""

import inspect
from collections.abc import Iterator
from pathlib import Path

import click

from csctool.cli import main

PAGE = Path(__file__).parents[1] / "docs/commands.md"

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


def contexts(command: click.Command = main, parent: click.Context | None = None) -> Iterator[click.Context]:
    """The context of the program and of every command under it."""
    context = click.Context(command, parent, command.name, **command.context_settings)
    yield context
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from contexts(command.get_command(context, name), context)


def _section(context: click.Context) -> str:
    command = context.command
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    parts = [f"## {context.command_path}", f"`{usage}`"]
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        # Click's \b marks a paragraph whose lines must stay as they are.
        parts.append(f"```text{paragraph[1:]}\n```" if paragraph.startswith("\b") else _escaped(paragraph))
    records = filter(None, (each.get_help_record(context) for each in command.params if isinstance(each, click.Option)))
    if rows := [f"| `{flag.replace('|', ', ')}` | {_escaped(' '.join(text.split()))} |" for flag, text in records]:
        parts.append("\n".join(["| flag | meaning |", "| --- | --- |", *rows]))
    return "\n\n".join(parts)


def _escaped(text: str) -> str:
    return text.translate({ord(sign): f"\\{sign}" for sign in "|*"})


def reference() -> str:
    program, *commands = contexts()
    index = [
        f"| [{each.info_name}](#csctool-{each.info_name}) | {each.command.get_short_help_str(200)} |"
        for each in commands
        if each.parent is program
    ]
    table = "\n".join(["| command | what it does |", "| --- | --- |", *index])
    return "\n\n".join([INTRODUCTION, table, *map(_section, commands)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
