"""The figures of the paper on convolutional sparse coding in the dual domain."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from statistics import fmean

from tables import Plot, Row, Run, Table, main, table
from tables._fourier import DUAL_BETA, Learning, crop_city, draw_atoms, learn_normalised
from tables.sections import Section


def _race(run: Run, images: Path, atoms: int, iterations: int, beta: float = DUAL_BETA) -> dict[str, Learning]:
    flags = "--atoms", atoms, "--size", run.pick(11, 7), "--iterations", run.pick(iterations, 4)
    return {method: learn_normalised(run, images, method, beta, flags) for method in ("dual", "admm")}


def _speed_up(label: str, race: dict[str, Learning]) -> Row:
    """Compare the times to come within 1% of the higher of the two last objectives."""
    goal = 1.01 * max(learning.objectives[-1] for learning in race.values())
    seconds = {method: one.seconds[one.iterations_to(goal) - 1] for method, one in race.items()}
    more = {f"{method}, seconds": value for method, value in seconds.items()}
    more["objective, dual / admm"] = race["dual"].objectives[-1] / race["admm"].objectives[-1]
    return Row(label, ours=seconds["admm"] / seconds["dual"], more=more)


@table
def convergence(run: Run) -> Iterator[Section]:
    """The dual paper's Figures 3 and 4: convergence beside Heide's method.

    49 filters of 11×11 with β = 0.5, on the contrast-normalised City images with circular boundaries, from the same
    random start. The paper says that both reach the same objective, and the dual method much sooner.
    """
    race = _race(run, run.source("city"), run.pick(49, 16), 30)
    yield Plot("By iteration", "iteration", "objective", {name: one.by_iteration() for name, one in race.items()})
    yield Plot("By time", "seconds", "objective", {name: (one.seconds, one.objectives) for name, one in race.items()})
    yield Table("Time to the same objective", [_speed_up("City", race)], "speed-up")
    yield draw_atoms(run, "The dual method's filters", race["dual"].dictionary)


@table
def figure7(run: Run) -> Iterator[Section]:
    """The dual paper's Figure 7: the objective and the filters, as β grows.

    49 filters of 11×11 on City, for 20 iterations. The paper says that the objective grows with β, alike for both.
    """
    betas = run.pick((0.1, 0.25, 0.5, 1, 2), (0.5, 2))
    races = {beta: _race(run, run.source("city"), run.pick(49, 16), 20, beta) for beta in betas}
    curves = {method: (betas, [race[method].objectives[-1] for race in races.values()]) for method in ("dual", "admm")}
    yield Plot("The last objective", "β", "objective", curves)
    yield Table(
        "Time to the same objective", [_speed_up(f"β = {beta}", race) for beta, race in races.items()], "speed-up"
    )
    for beta, method in product(run.pick((0.1, 0.5, 2), (2,)), curves):
        yield draw_atoms(run, f"{method}, β = {beta}", races[beta][method].dictionary)


@table
def scaling(run: Run) -> Iterator[Section]:
    """The dual paper's Figure 9: time to the same objective, with more filters and more images.

    Filters of 11×11 with β = 0.5, for 12 iterations, on 100×100 crops of a city photograph. The paper has up to 100
    images too. `make dual_steps-figure2` shows what the penalties are worth.
    """
    cases = run.pick([(25, 10), (50, 10), (100, 10), (50, 5), (50, 25), (50, 50), (50, 100)], [(8, 4), (16, 8)])
    rows = [
        _speed_up(f"{atoms} filters, {count} images", _race(run, crop_city(run, count, run.pick(100, 32)), atoms, 12))
        for atoms, count in cases
    ]
    mean = Row("mean", printed=2.5, ours=fmean(row.ours for row in rows))
    yield Table("The dual method against Heide's", [*rows, mean], "speed-up")


@table
def colour(run: Run) -> Iterator[Section]:
    """The dual paper's Figures 5 and 8: colour filters, whose channels share one map.

    100 filters of 11×11×3 with β = 0.5, on contrast-normalised images with circular boundaries. Filters of HOG
    features follow, which the paper names but does not show.
    """
    flags = "--colour", "--atoms", run.pick(100, 16), "--size", run.pick(11, 7), "--iterations", run.pick(20, 4)
    curves = {}
    for name in run.pick(("city", "fruit"), ("fruit",)):
        learning = learn_normalised(run, run.source(name), "dual", DUAL_BETA, flags)
        curves[name.title()] = learning.by_iteration()
        yield draw_atoms(run, f"Filters from {name.title()}", learning.dictionary)
    yield Plot("Convergence", "iteration", "objective", curves)
    hog = "--features", "hog", "--atoms", 16, "--size", 4, "--iterations", run.pick(30, 4)
    yield draw_atoms(run, "HOG filters from City", run.learn(run.source("city"), "--method", "dual", *hog))


if __name__ == "__main__":
    main()
