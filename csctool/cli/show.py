"""csctool show"""

from pathlib import Path

import click

from csctool.cli.console import say
from csctool.cli.options import PATH, output_option, quiet_option


@click.command("show")
@click.argument("source", metavar="DICTIONARY", type=PATH)
@output_option("The picture.")
@quiet_option
def command(source: Path, output: Path, quiet: bool) -> None:
    """Draw a dictionary's atoms, and say how it was made.

    Grey and colour atoms are drawn as they are, 1-D ones as curves, and HOG ones as oriented strokes. Those with other
    channels get a square for each. A tree's atoms stand beside their targets and spectra.

    \b
    Example:
      csctool show filters.npz -o filters.png
    """
    from csctool.files.dictionaries import load_dictionary
    from csctool.files.images import output_format, write_image
    from csctool.files.output import check_outputs
    from csctool.files.picture import Picture
    from csctool.tasks.show import draw_dictionary

    output_format(output)
    check_outputs([output], [source])
    dictionary = load_dictionary(source)
    write_image(output, Picture(draw_dictionary(dictionary)))
    if not quiet:
        count, *shape = dictionary.atoms.shape
        say(f"{output}: {count} {dictionary.kind} atoms of {'×'.join(map(str, shape))}")
        for name, value in dictionary.meta.items():
            if isinstance(value, str | int | float):
                say(f"  {name}: {value:.6g}" if isinstance(value, float) else f"  {name}: {value}")
