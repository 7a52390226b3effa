"""Record new commands, flags and public arguments as released: `make freeze`. It never drops a released one."""

import dataclasses
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path

import click

import csctool
from csctool.dictionary import Dictionary, Tree
from csctool.tasks.sparse_code import SparseCode
from scripts.command_reference import list_contexts

RECORD = Path(__file__).parents[1] / "tests/project/released.txt"


def describe_surface() -> set[str]:
    """One line for each thing that a caller may rely on. An addition adds lines, and a break loses one."""
    lines = {line for context in list_contexts() for line in describe_command(context.command_path, context.command)}
    lines |= {line for name in csctool.__all__ for line in describe_function(name, getattr(csctool, name))}
    lines |= {f"{kind.__name__}.{field.name}" for kind in (Dictionary, Tree) for field in dataclasses.fields(kind)}
    return lines | {f"SparseCode.{name}" for name in vars(SparseCode) if not name.startswith("_")}


def describe_command(path: str, command: click.Command) -> Iterator[str]:
    options = [each for each in command.params if isinstance(each, click.Option)]
    arguments = ["ARG..." if each.nargs < 0 else "ARG" for each in command.params if isinstance(each, click.Argument)]
    yield " ".join([path, *arguments, *sorted(each.opts[-1] for each in options if each.required)]) + " (least call)"
    for option in options:
        for flag in option.opts + option.secondary_opts:
            yield f"{path} {flag}{'' if option.is_flag else ' VALUE'}"
        for choice in getattr(option.type, "choices", ()):
            yield f"{path} {option.opts[-1]} {choice}"
        if isinstance(option.default, str | int | float) and not option.is_flag:
            yield f"{path} {option.opts[-1]} defaults to {option.default}"


def describe_function(name: str, function: object) -> Iterator[str]:
    parameters = inspect.signature(function).parameters.values()
    yield f"csctool.{name}({', '.join(each.name for each in parameters if each.default is each.empty)})"
    for position, each in enumerate(parameters):
        if each.default is not each.empty:
            place = "keyword" if each.kind is each.KEYWORD_ONLY else f"argument {position}"
            yield f"csctool.{name} {place} {each.name}={each.default!r}"


def read_released() -> set[str]:
    return set(RECORD.read_text(encoding="utf-8").splitlines()) if RECORD.exists() else set()


if __name__ == "__main__":
    present = describe_surface()
    if broken := sorted(read_released() - present):
        sys.exit("\n".join(["These were released, and must stay:", *broken]))
    RECORD.write_text("".join(f"{line}\n" for line in sorted(present)), encoding="utf-8")
