"""The commands that look at results."""

from pathlib import Path

from csctool.cli.console import say
from csctool.cli.scoring import Row, collect_rows, conclude, describe_scores, score_file
from csctool.errors import InputError
from csctool.evaluation.drawing import draw_dictionary
from csctool.files.dictionaries import load_dictionary
from csctool.files.folders import PairedFiles, list_files
from csctool.files.images import choose_format, write_image
from csctool.files.output import check_outputs, check_report
from csctool.files.picture import Picture


def compare(result: Path, reference: Path, report: Path | None) -> None:
    results, references = list_files([result]), PairedFiles(reference, "reference")
    check_report(report)
    check_outputs([report], [*results, *references.files])

    def score(path: Path) -> Row:
        row: Row = {"result": path}
        try:
            row["reference"] = references.of(path)
            row |= score_file(path, row["reference"])
        except InputError as error:
            return row | {"error": str(error)}
        return row

    conclude(results, collect_rows(map(score, results), report, lambda row: f"{row['result']}: {describe_scores(row)}"))


def show(source: Path, output: Path, quiet: bool) -> None:
    choose_format(output)
    check_outputs([output], [source])
    if str(source) == "unrolled" and not source.exists():
        from csctool.priors.unrolled.coder import list_filters

        dictionary = list_filters()
    else:
        dictionary = load_dictionary(source)
    write_image(output, Picture(draw_dictionary(dictionary)))
    if not quiet:
        count, *shape = dictionary.atoms.shape
        say(f"{output}: {count} {dictionary.kind} atoms of {'×'.join(map(str, shape))}")
        for name, value in dictionary.meta.items():
            if isinstance(value, str | int | float):
                say(f"  {name}: {value:.6g}" if isinstance(value, float) else f"  {name}: {value}")
