"""csctool learn"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from csctool.cli import options
from csctool.cli.console import progress_bar, say
from csctool.cli.masking import Masking, mask_options
from csctool.files.output import check_outputs, check_suffix

if TYPE_CHECKING:
    from csctool.dictionary import Dictionary
    from csctool.tasks.learn import Step

CHECKPOINT_SECONDS = 20
_COUNT = click.IntRange(min=1)


@click.command("learn")
@options.inputs_argument
@options.output_option("The dictionary, as .npz.")
@click.option(
    "--method",
    type=click.Choice(["lobcod", "lobcod-batch", "admm", "dual", "bpg"]),
    default="lobcod",
    show_default=True,
    help="bpg learns a patch dictionary, and the others convolutional filters.",
)
@click.option("--atoms", type=_COUNT, metavar="N", help="How many.  [default: 81; 256 for bpg]")
@click.option("--size", type=_COUNT, metavar="N", help="An atom's side, in pixels.  [default: 8]")
@options.lambda_option()
@click.option("--iterations", type=_COUNT, metavar="N", help="[default: the method's own]")
@click.option(
    "--color", "--colour", "colour", is_flag=True, help="Learn atoms with the images' channels, not grey ones."
)
@click.option(
    "--features",
    type=click.Choice(["pixels", "hog"]),
    default="pixels",
    show_default=True,
    help="hog learns on histograms of oriented gradients.",
)
@click.option(
    "--normalise",
    "--normalize",
    type=click.Choice(["mean", "contrast", "none"]),
    default="mean",
    show_default=True,
    help="Remove the local mean; the local contrast too; or nothing.",
)
@options.boundary_option("circular wraps the filters round the images, for --method admm and dual.")
@click.option("--init", type=options.PATH, metavar="FILE", help="Continue from this dictionary, as it was learned.")
@mask_options
@click.option("--report", type=options.PATH, metavar="FILE", help="Write each iteration's objective to .json or .csv.")
@options.max_pixels_option
@options.threads_option
@options.seed_option
@options.quiet_option
def command(
    inputs: tuple[Path, ...],
    output: Path,
    init: Path | None,
    mask: Path | None,
    mask_color: Any,
    invert_mask: bool,
    grow: int,
    report: Path | None,
    max_pixels: int,
    quiet: bool,
    **settings: Any,
) -> None:
    """Learn a dictionary from images, folders, or .npy arrays.

    An array may be a 1-D signal, an image, or height×width×channels. The dictionary is saved as it improves and on
    Ctrl-C, and --init continues from it.

    \b
    Examples:
      csctool learn photos/ -o filters.npz
      csctool learn damaged.png --mask mask.png --atoms 32 -o own.npz
    """
    from csctool.cli.examples import Examples
    from csctool.files.dictionaries import load_dictionary
    from csctool.files.folders import list_inputs
    from csctool.files.reports import check_report
    from csctool.tasks.learn import LearnOptions, learning_steps

    masking = Masking(mask, mask_color, invert_mask, grow, max_pixels)
    sources = list_inputs(inputs, masking.files)
    check_suffix(output, (".npz",))
    check_report(report)
    check_outputs([output, report], [*sources, *masking.files, init])
    start = load_dictionary(init) if init else None
    if start:
        settings |= _inherited(start)
    examples = Examples(sources, masking, max_pixels)
    lost_share = examples.check(quiet)
    if masking.is_given and not quiet:
        say(f"{lost_share:.1%} of the pixels are lost, and are left out")
    with examples.named_in_errors():
        _follow(learning_steps(examples, LearnOptions(init=start, **settings)), output, report, quiet)


def _inherited(start: "Dictionary") -> dict[str, Any]:
    """The settings that `start` was learned with, where no flag says otherwise."""
    context = click.get_current_context()
    made = {"method": "bpg" if start.kind == "patch" else "lobcod"} | (start.meta if start.kind != "tree" else {})
    unset = {name for name in made if context.get_parameter_source(name) is ParameterSource.DEFAULT}
    names = ("method", "boundary", "features", "normalise") if "method" in unset else ("features", "normalise")
    return {name: made[name] for name in names if name in unset}


def _follow(steps: Iterator["Step"], output: Path, report: Path | None, quiet: bool) -> None:
    """Run the learner to its end. However that comes, what it has learned is saved."""
    from csctool.files.dictionaries import save_dictionary
    from csctool.files.reports import write_report

    rows: list[dict[str, float]] = []
    step, finished = None, False
    start = saved = time.perf_counter()
    try:
        with progress_bar("learning", quiet) as show:
            for step in steps:
                now = time.perf_counter()
                rows.append(
                    {"iteration": step.iteration, "seconds": round(now - start, 3), "objective": step.objective}
                )
                show(step.iteration / step.total, f"objective {step.objective:.6g}")
                if now - saved > CHECKPOINT_SECONDS:
                    save_dictionary(output, step.dictionary)
                    saved = now
        finished = True
    finally:
        if step:
            save_dictionary(output, step.dictionary)
            if report:
                write_report(report, rows)
            if not finished:
                say(f"{output}: saved after {step.iteration} iterations; to go on, pass it as --init", err=True)
    if step and not quiet:
        count, *shape = step.dictionary.atoms.shape
        made = f"{count} atoms of {'×'.join(map(str, shape))} after {step.iteration} iterations"
        say(f"{output}: {made}, objective {step.objective:.6g}, {rows[-1]['seconds']:.1f} s")
