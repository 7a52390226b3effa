"""csctool learn"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from csctool.cli.console import progress_bar, say
from csctool.cli.inputs import Examples, Masking
from csctool.dictionary import Dictionary
from csctool.files.dictionaries import load_dictionary, save_dictionary
from csctool.files.folders import list_inputs
from csctool.files.masks import Colour
from csctool.files.output import check_outputs, check_report, check_suffix, write_report
from csctool.pipeline.learning import LearningStep, LearnOptions, start_learning
from csctool.runtime.progress import report_progress

CHECKPOINT_SECONDS = 20


def learn(
    inputs: tuple[Path, ...],
    output: Path,
    init: Path | None,
    mask: Path | None,
    mask_color: Colour | None,
    invert_mask: bool,
    grow: int,
    report: Path | None,
    quiet: bool,
    **settings: Any,
) -> None:
    masking = Masking(mask, mask_color, invert_mask, grow)
    sources = list_inputs(inputs, masking.files)
    check_suffix(output, (".npz",))
    check_report(report)
    check_outputs([output, report], [*sources, *masking.files, init])
    start = load_dictionary(init) if init else None
    if start:
        settings |= _inherit_settings(start)
    examples = Examples(sources, masking)
    lost_share = examples.check(quiet)
    if masking.is_given and not quiet:
        say(f"{lost_share:.1%} of the pixels are lost, and are left out")
    with examples.named_in_errors():
        _follow(start_learning(examples, LearnOptions(init=start, **settings)), output, report, quiet)


def _inherit_settings(start: Dictionary) -> dict[str, Any]:
    """The settings that `start` was learned with, where no flag says otherwise."""
    context = click.get_current_context()
    made = {"method": "bpg" if start.kind == "patch" else "lobcod"} | (start.meta if start.kind != "tree" else {})
    unset = {name for name in made if context.get_parameter_source(name) is ParameterSource.DEFAULT}
    names = ("method", "boundary", "features", "normalise") if "method" in unset else ("features", "normalise")
    return {name: made[name] for name in names if name in unset}


def _follow(steps: Iterator[LearningStep], output: Path, report: Path | None, quiet: bool) -> None:
    """Run the learner to its end. However that comes, what it has learned is saved."""

    rows: list[dict[str, float]] = []
    step, finished = None, False
    start = saved = time.perf_counter()
    try:
        with progress_bar("learning", quiet) as note:
            for step in steps:
                now = time.perf_counter()
                rows.append(
                    {"iteration": step.iteration, "seconds": round(now - start, 3), "objective": step.objective}
                )
                note(f"objective {step.objective:.6g}")
                report_progress(step.iteration / step.total)
                if now - saved > CHECKPOINT_SECONDS:
                    save_dictionary(step.dictionary, output)
                    saved = now
        finished = True
    finally:
        if step:
            save_dictionary(step.dictionary, output)
            if report:
                write_report(report, rows)
            if not finished:
                say(f"{output}: saved after {step.iteration} iterations; to go on, pass it as --init", err=True)
    if step and not quiet:
        count, *shape = step.dictionary.atoms.shape
        made = f"{count} atoms of {'×'.join(map(str, shape))} after {step.iteration} iterations"
        say(f"{output}: {made}, objective {step.objective:.6g}, {rows[-1]['seconds']:.1f} s")
