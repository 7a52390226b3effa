import os
import shlex
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from csctool.cli import main
from scripts.command_reference import PAGE, list_contexts, make_reference

PATHS = [context.command_path for context in list_contexts()]

ASK_FOR_HELP = """
import sys
from csctool.cli import main
for path in sys.argv[1:]:
    main([*path.split()[1:], "--help"], standalone_mode=False)
print(*{name.partition(".")[0] for name in sys.modules}, file=sys.stderr)
"""


def test_help_imports_no_numeric_library():
    done = subprocess.run([sys.executable, "-c", ASK_FOR_HELP, *PATHS], capture_output=True, text=True, check=True)
    assert done.stdout.count("Usage:") == len(PATHS)
    heavy = {"PIL", "dask", "distributed", "imagecodecs", "numba", "numpy", "scipy", "skimage", "tifffile", "tqdm"}
    assert heavy & set(done.stderr.split()) == set()


@pytest.mark.parametrize("path", PATHS)
def test_help_has_examples_that_parse(path):
    text = CliRunner().invoke(main, [*path.split()[1:], "--help"]).output.replace("\\\n", "")
    examples = [shlex.split(line) for line in text.splitlines() if line.strip().startswith(f"{path} ")]
    assert "Example" in text
    assert examples
    for _, *words in examples:
        command = main
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        command.make_context(command.name, words).close()


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("inp", ["inpaint"]),
        ("degrade bl", ["blur"]),
        ("deblur a.png --ker", ["--kernel"]),
        ("learn --method lob", ["lobcod", "lobcod-batch"]),
    ],
)
def test_bash_completes(typed, offered, program_on_path):
    script = f"""
        eval "$(_CSCTOOL_COMPLETE=bash_source csctool)"
        COMP_WORDS=(csctool {typed}) COMP_CWORD={len(typed.split())}
        _csctool_completion csctool
        echo "${{COMPREPLY[@]}}"
    """
    assert subprocess.check_output(["bash", "-c", script], text=True).split() == offered


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_other_shells_get_their_script(shell, program_on_path):
    script = subprocess.check_output(["csctool"], env=os.environ | {"_CSCTOOL_COMPLETE": f"{shell}_source"}, text=True)
    assert f"_CSCTOOL_COMPLETE={shell}_complete" in script


def test_the_command_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == make_reference(), "run `make docs`"
