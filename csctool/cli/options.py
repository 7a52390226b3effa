"""The arguments and flags that several commands share."""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from csctool.files.codecs import set_quality
from csctool.files.limits import MAX_PIXELS, limit_pixels
from csctool.files.streams import STDIN, STDOUT, is_spooled, spool
from csctool.methods import EFFORTS, METHODS

Decorator = Callable[[Any], Any]


class File(click.Path):
    """A file's name, or - for a standard stream."""

    def __init__(self, stream: Path, path_type: type = Path) -> None:
        # Whether a file can be read is found out when it is opened, so that one bad file does not stop a batch.
        super().__init__(path_type=path_type, readable=False)
        self.stream = stream

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "-" and ctx and not ctx.resilient_parsing:
            if self.stream == STDOUT and param and param.name != "report" and sys.stdout.isatty():
                self.fail("- stands for standard output, which is a terminal; pipe it or redirect it.", param, ctx)
            if not is_spooled(self.stream):
                ctx.find_root().with_resource(spool(self.stream))
            value = str(self.stream)
        return super().convert(value, param, ctx)


PATH, OUTPUT, KERNEL = File(STDIN), File(STDOUT), File(STDIN, str)
KERNEL_HELP = (
    "box:9, gaussian:1.6, disk:4 or motion:10,45; an image, text, .npy or .mat file; or a folder matched by name."
)


class Number(click.FloatRange):
    """A range that refuses NaN and infinity, which pass its comparisons."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


def together(*decorators: Decorator) -> Decorator:
    """One decorator that adds these options, in this order."""

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def output_option(help: str, metavar: str = "FILE") -> Decorator:
    return click.option("-o", "--output", required=True, type=OUTPUT, metavar=metavar, help=help)


def lambda_option(help: str) -> Decorator:
    return click.option("--lambda", "lam", type=Number(min=0, min_open=True), help=help)


def noise_option(help: str = "The noise's standard deviation, in 8-bit levels.  [default: estimated]") -> Decorator:
    return click.option("--noise", type=Number(min=0), help=help)


def boundary_option(help: str) -> Decorator:
    return click.option(
        "--boundary", type=click.Choice(["open", "circular"]), default="open", show_default=True, help=help
    )


def _limit_threads(ctx: click.Context, param: click.Parameter, count: int | None) -> None:
    if count:
        from csctool.runtime.parallel import limit_threads

        ctx.find_root().with_resource(limit_threads(count))


def _limit_pixels(ctx: click.Context, param: click.Parameter, count: int) -> None:
    ctx.find_root().with_resource(limit_pixels(count))


def _set_quality(ctx: click.Context, param: click.Parameter, quality: int | None) -> None:
    ctx.find_root().with_resource(set_quality(quality))


inputs_argument = click.argument("inputs", metavar="IN...", nargs=-1, required=True, type=PATH)
reference_option = click.option(
    "--reference", type=PATH, help="The clean image, or a folder of them matched by name: prints PSNR and SSIM."
)
report_option = click.option(
    "--report", type=OUTPUT, metavar="FILE", help="Write figures and settings to .json or .csv; - is JSON on stdout."
)
threads_option = click.option(
    "--threads",
    type=click.IntRange(1, 1024),
    metavar="N",
    expose_value=False,
    callback=_limit_threads,
    help="Use at most this many threads.  [default: every core]",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    metavar="N",
    default=0,
    show_default=True,
    help="Seed of random choices.",
)
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print only scores, warnings and errors.")
max_pixels_option = click.option(
    "--max-pixels",
    type=click.IntRange(min=1),
    metavar="N",
    default=MAX_PIXELS,
    show_default=True,
    expose_value=False,
    is_eager=True,  # It bounds stdin too.
    callback=_limit_pixels,
    help="Refuse larger images.",
)
quality_option = click.option(
    "--quality",
    type=click.IntRange(1, 100),
    metavar="N",
    expose_value=False,
    callback=_set_quality,
    help="Of a JPEG, WebP, AVIF, HEIC or JPEG XL result.  [default: high, or lossless]",
)
dictionary_option = click.option(
    "--dictionary",
    type=PATH,
    metavar="FILE",
    help="From learn or approx-tree, a bare array of filters, or 'dct'.  [default: shipped, if the method needs one]",
)

effort_option = click.option(
    "--effort", type=click.Choice(EFFORTS), default="normal", show_default=True, help="Trade time for quality."
)

# `batch.restore_files` takes the values of these, with `inputs` and `noise`.
restoring_options = together(
    click.option(
        "-o",
        "--output",
        required=True,
        type=File(STDOUT, str),
        help="The result, or - for stdout; with several inputs or a folder, a folder.",
    ),
    click.option(
        "--method",
        type=click.Choice(["auto", *METHODS]),
        default="auto",
        show_default=True,
        help="auto is unrolled or groups, whichever suits the job, or the one that fits --dictionary.",
    ),
    effort_option,
    dictionary_option,
    click.option("--adapt", is_flag=True, help="Learn the dictionary from the damaged image too; groups always does."),
    lambda_option(
        "Regularisation, in 8-bit levels: the weight of sparsity, or for groups and unrolled the noise that their "
        "last round assumes.  [default: by a rule]"
    ),
    click.option(
        "--partitions",
        type=click.IntRange(min=1),
        metavar="N",
        help="Partitions that --method patch averages.  [default: from --effort]",
    ),
    quality_option,
    reference_option,
    report_option,
    click.option("--skip-existing", is_flag=True, help="Leave results that exist already: resumes a batch."),
    click.option("--scheduler", metavar="ADDRESS", help="Spread the work over this dask.distributed cluster."),
    max_pixels_option,
    threads_option,
    seed_option,
    quiet_option,
)


def _parse_colour(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, int, int] | None:
    if text is None:
        return None
    from PIL import ImageColor

    for spelling in (text, f"#{text}", f"rgb({text})"):
        try:
            red, green, blue = ImageColor.getrgb(spelling)[:3]
        except ValueError:
            continue
        if max(red, green, blue) <= 255:
            return red, green, blue
    raise click.BadParameter(f"{text!r} is not a colour; write it as '#ff00ff', 255,0,255 or magenta")


mask_options = together(
    click.option(
        "--mask",
        type=PATH,
        help="White marks the lost pixels. A file, a folder matched by name, or 'alpha' for the transparent pixels.",
    ),
    click.option(
        "--mask-color",
        metavar="COLOR",
        callback=_parse_colour,
        help="Pixels of this colour, such as '#ff00ff', are lost: those of --mask, or else of the image.",
    ),
    click.option("--invert-mask", is_flag=True, help="Swap the lost and the known pixels."),
    click.option("--grow", type=click.IntRange(min=0), metavar="N", default=0, help="Widen the mask by N pixels."),
)
