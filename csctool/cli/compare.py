"""csctool compare"""

from pathlib import Path
from typing import Any

import click

from csctool.cli.console import say
from csctool.cli.options import PATH, max_pixels_option, report_option
from csctool.errors import InputError


@click.command("compare")
@click.argument("result", type=PATH)
@click.argument("reference", type=PATH)
@report_option
@max_pixels_option
def command(result: Path, reference: Path, report: Path | None, max_pixels: int) -> None:
    """Print the PSNR and SSIM of a result against a reference.

    Either may have any depth; white is the peak, and alpha is left out. Folders are matched by name.

    \b
    Examples:
      csctool compare repaired.png original.png
      csctool compare results/ originals/ --report scores.csv
    """
    from csctool.cli.scoring import conclude, describe_scores, score_file
    from csctool.files.folders import Companions, list_files
    from csctool.files.output import check_outputs
    from csctool.files.reports import check_report, write_report

    results, references = list_files([result]), Companions(reference, "reference")
    check_report(report)
    check_outputs([report], [*results, *references.files])
    rows = []
    for path in results:
        row: dict[str, Any] = {"result": path}
        try:
            row["reference"] = references.of(path)
            row |= score_file(path, row["reference"], max_pixels)
            say(f"{path}: {describe_scores(row)}")
        except InputError as error:
            row["error"] = str(error)
            say(f"Error: {error}", err=True)
        rows.append(row)
    if report:
        write_report(report, rows)
    conclude(results, rows)
