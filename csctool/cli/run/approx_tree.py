"""csctool approx-tree"""

import statistics
import textwrap
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from csctool.cli.console import progress_bar, say
from csctool.files.dictionaries import load_dictionary, save_dictionary
from csctool.files.faults import blame_file
from csctool.files.output import check_outputs, check_report, check_suffix, write_report
from csctool.pipeline.trees import TreeOptions, approximate

NAMED_TARGETS = ("curvelet", "wavelet-packet")


def approx_tree(target: str, output: Path, report: Path | None, quiet: bool, **settings: Any) -> None:
    source = None if target in NAMED_TARGETS else Path(target)
    if source and not (source.suffix or source.exists()):
        raise click.BadParameter(f"{target!r} is not {', '.join(NAMED_TARGETS)} or a file.", param_hint="--target")
    check_suffix(output, (".npz",))
    check_report(report)
    check_outputs([output, report], [source])

    start = time.perf_counter()
    with blame_file(source) if source else nullcontext(), progress_bar("fitting", quiet):
        fitted = approximate(load_dictionary(source) if source else target, TreeOptions(**settings))
    seconds = round(time.perf_counter() - start, 3)
    save_dictionary(fitted, output)

    figures = {"output": output, **fitted.meta, "target": target, "atoms": len(fitted.atoms), "seconds": seconds}
    if report or not quiet:
        from csctool.sparse.tree.speed import measure_speed  # It needs Numba, which fitting does not.

        figures |= measure_speed(fitted)
    if report:
        write_report(report, [figures])
    say(f"{output}: NRE {figures['nre']:.4g}" if quiet else _summarise(figures))


def _summarise(figures: dict[str, Any]) -> str:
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
