"""The command line: flags in, files out. Each command is a module with a `command`, imported only when it is needed.

A command's module imports numeric libraries inside its function, so that `--help` and completion are instant.
"""

from importlib import import_module
from typing import Any

import click

from csctool.cli.console import showing_warnings
from csctool.cli.process import whole_process
from csctool.errors import InputError

COMMANDS = ("inpaint", "deblur", "denoise", "cs-recover", "fuse", "learn", "approx-tree", "degrade", "compare", "show")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with showing_warnings():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (InputError, OSError) as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException("there is not enough memory for this job") from error

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as the program itself. Click's test runner, which shares its process, does not come this way."""
        with whole_process():
            return self.main(*args, **kwargs)


@click.group("csctool", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="csctool", message="csctool %(version)s")
def main() -> None:
    """Restore images with sparse models.

    \b
    Example:
      csctool inpaint photo.png --mask scratches.png -o repaired.png
    """
