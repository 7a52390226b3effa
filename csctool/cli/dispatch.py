"""Takes a batch's files through their work, here or on a cluster, under one progress bar."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from csctool.cli.console import progress_bar
from csctool.errors import InputError
from csctool.files.images import page_sizes
from csctool.tasks.options import Runner, Spread

Result = TypeVar("Result")

_PIXELS_AT_ONCE = 32_000_000  # Small images go side by side; a large one fills the workers with its tiles.


@contextmanager
def each_file(
    work: Callable[[int, Runner], Result], sources: list[Path], scheduler: str | None, quiet: bool
) -> Iterator[Iterator[Result]]:
    """Yield an iterator over `work(number, runner)` for each source, in order."""
    shares = [0.0] * len(sources)
    with progress_bar("restoring", quiet) as show:

        def run(number: int, spread: Spread | None) -> Result:
            def progress(share: float) -> None:
                shares[number] = share
                show(sum(shares) / len(shares), sources[number].name)

            result = work(number, Runner(progress, spread))
            progress(1)
            return result

        if scheduler is None:
            yield (run(number, None) for number in range(len(sources)))
            return
        from csctool.cli.cluster import connect

        with connect(scheduler) as cluster:
            # One more file than workers, so that none waits while a file is read or written.
            pool = ThreadPoolExecutor(min(cluster.slots + 1, _files_at_once(sources)))
            try:
                yield pool.map(lambda number: run(number, cluster), range(len(sources)))
            finally:
                pool.shutdown(wait=False, cancel_futures=True)  # Those under way end when the connection closes.


def _files_at_once(sources: list[Path]) -> int:
    return max(2, _PIXELS_AT_ONCE // max(map(_pixels, sources)))


def _pixels(source: Path) -> int:
    try:
        return max(height * width for height, width in page_sizes(source, sys.maxsize))
    except InputError:  # Measurements, or a file that will fail in its turn.
        return _PIXELS_AT_ONCE // 32
