"""csctool approx-tree"""

import statistics
import textwrap
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from csctool.cli import options
from csctool.cli.console import progress_bar, say
from csctool.files.faults import about
from csctool.files.output import check_outputs, check_suffix

NAMED_TARGETS = ("curvelet", "wavelet-packet")
_SIZE = click.IntRange(1, 16)


@click.command("approx-tree")
@click.option(
    "--target",
    required=True,
    metavar="NAME|FILE",
    help="curvelet, wavelet-packet, or a grey convolutional dictionary.",
)
@options.output_option("The tree, as .npz.")
@click.option(
    "--radius", type=_SIZE, metavar="C", default=1, show_default=True, help="Kernels have 2C+1 taps on each side."
)
@click.option(
    "--edges-per-tile", type=_SIZE, metavar="J", default=2, show_default=True, help="Kernels between two branchings."
)
@click.option("--levels", type=_SIZE, metavar="L", help="Tilings on the way to an atom.  [default: 3; 2 for a file]")
@click.option(
    "--method",
    type=click.Choice(["auto", "palmtree"]),
    default="auto",
    show_default=True,
    help="auto takes Gauss-Newton steps; palmtree is the paper's optimiser.",
)
@click.option(
    "--norm-bound",
    type=options.Number(min=0, min_open=True),
    help="Bound each kernel's norm; selects palmtree.  [default: none]",
)
@click.option(
    "--start",
    type=click.Choice(["dirac", "random"]),
    default="dirac",
    show_default=True,
    help="Start at or near Diracs, or anywhere in the unit ball.",
)
@click.option(
    "--restarts",
    type=click.IntRange(min=1),
    metavar="N",
    default=1,
    show_default=True,
    help="Fit from this many starts, and keep the best.",
)
@options.report_option
@options.threads_option
@options.seed_option
@options.quiet_option
def command(target: str, output: Path, report: Path | None, quiet: bool, **settings: Any) -> None:
    """Turn atoms into a fast transform: a tree of small kernels.

    Prints the normalised error (NRE), each atom's PSNR*, how many times fewer numbers the tree holds, and its speed
    beside FFT convolution. The tree is a dictionary: show draws it, and --dictionary takes it.

    \b
    Examples:
      csctool approx-tree --target curvelet -o curvelets.npz
      csctool approx-tree --target filters.npz --radius 2 -o tree.npz
    """
    from csctool.files.dictionaries import load_dictionary, save_dictionary
    from csctool.files.reports import check_report, write_report
    from csctool.tasks.approx_tree import TreeOptions, measure_speed, run_approx_tree

    source = None if target in NAMED_TARGETS else Path(target)
    if source and not (source.suffix or source.exists()):
        raise click.BadParameter(f"{target!r} is not {', '.join(NAMED_TARGETS)} or a file.", param_hint="--target")
    check_suffix(output, (".npz",))
    check_report(report)
    check_outputs([output, report], [source])

    start = time.perf_counter()
    with about(source) if source else nullcontext(), progress_bar("fitting", quiet) as show:
        fitted = run_approx_tree(load_dictionary(source) if source else target, TreeOptions(**settings), show)
    seconds = round(time.perf_counter() - start, 3)
    save_dictionary(output, fitted)

    figures = {"output": output, **fitted.meta, "target": target, "atoms": len(fitted.atoms), "seconds": seconds}
    if report or not quiet:
        figures |= measure_speed(fitted)
    if report:
        write_report(report, [figures])
    say(f"{output}: NRE {figures['nre']:.4g}" if quiet else _summary(figures))


def _summary(figures: dict[str, Any]) -> str:
    side = 2 * figures["radius"] + 1
    lines = [
        "{output}: {atoms} atoms from {kernels} kernels of {0}×{0}, after {iterations} iterations, {seconds:.1f} s",
        "NRE {nre:.4g}",
        "search-space gain {gain:.1f}, over an effective support of {effective_support:,} pixels",
        "speed-up over FFT convolution at {timed_side}×{timed_side}: "
        "synthesis {synthesis_speedup:.1f}, adjoint {adjoint_speedup:.1f}",
    ]
    lines = [line.format(side, **figures) for line in lines]
    if len(errors := figures["restart_nre"]) > 1:
        lines[1] += (
            f", the best of {len(errors)} starts (median {statistics.median(errors):.4g}, worst {max(errors):.4g})"
        )
    if scores := [psnr for psnr in figures["psnr"] if psnr is not None]:
        each = " ".join("-" if psnr is None else f"{psnr:.1f}" for psnr in figures["psnr"])
        lines.append(f"PSNR* {statistics.fmean(scores):.1f} dB on average; for each atom:")
        lines.append(textwrap.indent(textwrap.fill(each, 76), "  "))
    return "\n".join(lines)
