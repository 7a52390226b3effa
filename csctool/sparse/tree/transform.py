"""Applies a tree to an image of any size, in O(edges × taps × pixels). Boundaries are circular, as in the paper.

The whole tree is walked on one block of the image at a time, so that what passes between edges stays in the cache.
A block is one flat run of floats, on which a tap is a fixed offset. Its margins take in values from the neighbouring
row, but none of those can travel as far as the pixels that are kept.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from csctool.dictionary import Tree
from csctool.errors import InputError
from csctool.runtime.compiled import compiled, inner
from csctool.runtime.parallel import run_each
from csctool.runtime.simd import LANES, allocate, fma, load, round_up, splat, splat_at, store

_BLOCK_ROWS, _BLOCK_COLUMNS = 128, 1024
_ROWS_AT_ONCE = 4


class _Walk(NamedTuple):
    """The edges in depth-first order."""

    kernels: np.ndarray
    dilations: np.ndarray
    depths: np.ndarray  # 0 for an edge at the root.
    above: np.ndarray  # The reach of the edges above.
    below: np.ndarray  # The reach of the longest path below.
    atoms: np.ndarray  # The atom that a leaf ends; -1 for other edges.
    adds: np.ndarray  # Whether a sibling comes later, and so earlier in the walk back up.
    reach: int
    taps: tuple[int, ...]  # A tuple's length is known to the compiler, which then unrolls a kernel's loops.


def analyse(tree: Tree, image: np.ndarray) -> np.ndarray:
    """The adjoint of `synthesise`: an (H, W) image correlated with every atom, as (m, H, W)."""
    maps = np.empty((len(tree.leaves), *image.shape), np.float32)
    _run_blocks(_analyse_block, _plan_walk(tree), maps, np.ascontiguousarray(image, np.float32)[None])
    return maps


def synthesise(tree: Tree, maps: np.ndarray) -> np.ndarray:
    """Σ atom ∗ map (Equation 3), for maps of (m, H, W)."""
    if len(maps) != len(tree.leaves):
        raise InputError(f"the tree has {len(tree.leaves)} atoms, but there are {len(maps)} maps")
    image = np.empty((1, *maps.shape[1:]), np.float32)
    _run_blocks(
        _synthesise_block,
        _plan_walk(replace(tree, kernels=tree.kernels[:, ::-1, ::-1])),
        np.ascontiguousarray(maps, np.float32),
        image,
    )
    return image[0]


def _plan_walk(tree: Tree) -> _Walk:
    spans = tree.dilations * (tree.kernels.shape[1] // 2)
    depths, above, below = np.zeros((3, len(spans)), np.intp)
    order, waiting = [], list(np.flatnonzero(tree.parents < 0))
    while waiting:
        edge = waiting.pop()
        order.append(edge)
        children = np.flatnonzero(tree.parents == edge)
        depths[children], above[children] = depths[edge] + 1, above[edge] + spans[edge]
        waiting.extend(children)
    for edge in reversed(order):
        if (parent := tree.parents[edge]) >= 0:
            below[parent] = max(below[parent], spans[edge] + below[edge])
    if sorted(tree.leaves) != sorted(set(order) - set(tree.parents)):
        raise InputError("every atom must end at a leaf of its own, and every leaf must end an atom")
    atoms = np.full(len(spans), -1, np.intp)
    atoms[tree.leaves] = np.arange(len(tree.leaves))
    kernels, dilations = np.ascontiguousarray(tree.kernels, np.float32), tree.dilations.astype(np.intp)
    by_edge = (values[order] for values in (kernels, dilations, depths, above, below, atoms))
    parents = tree.parents[order].tolist()
    adds = np.array([parent in parents[step + 1 :] for step, parent in enumerate(parents)])
    return _Walk._make([*by_edge, adds, int((above + spans).max()), tuple(range(kernels.shape[1]))])


def _run_blocks(apply: Callable[..., None], walk: _Walk, maps: np.ndarray, image: np.ndarray) -> None:
    height, width = image.shape[1:]
    if not image.size:
        return
    rows, columns = (-(-size // -(-size // most)) for size, most in ((height, _BLOCK_ROWS), (width, _BLOCK_COLUMNS)))
    spare = 2 + _ROWS_AT_ONCE * walk.dilations.max()  # For the taps and the last group of rows, which overshoot.
    shape = (walk.depths.max() + 2, rows + 2 * walk.reach + spare, round_up(columns + 2 * walk.reach, 2 * LANES))

    def stripe(top: int) -> None:
        nodes = allocate(*shape)
        nodes[:] = 0
        for left in range(0, width, columns):
            apply(walk, nodes, maps, image, (top, left, min(rows, height - top), min(columns, width - left)))

    run_each(stripe, range(0, height, rows))


Block = tuple[int, int, int, int]  # top, left, rows, columns


@compiled
def _analyse_block(walk: _Walk, nodes: np.ndarray, maps: np.ndarray, image: np.ndarray, block: Block) -> None:
    _gather(image[0], nodes[0], block, walk.reach)
    for edge in range(len(walk.depths)):
        depth = walk.depths[edge]
        first, rows = 1 + walk.reach - walk.below[edge], block[2] + 2 * walk.below[edge]
        _correlate(nodes[depth], nodes[depth + 1], walk, edge, first, rows, False)
        if walk.atoms[edge] >= 0:
            _scatter(nodes[depth + 1], maps[walk.atoms[edge]], block, walk.reach)


@compiled
def _synthesise_block(walk: _Walk, nodes: np.ndarray, maps: np.ndarray, image: np.ndarray, block: Block) -> None:
    for edge in range(len(walk.depths) - 1, -1, -1):
        depth = walk.depths[edge]
        if walk.atoms[edge] >= 0:
            _gather(maps[walk.atoms[edge]], nodes[depth + 1], block, walk.reach)
        first, rows = 1 + walk.reach - walk.above[edge], block[2] + 2 * walk.above[edge]
        _correlate(nodes[depth + 1], nodes[depth], walk, edge, first, rows, walk.adds[edge])
    _scatter(nodes[0], image[0], block, walk.reach)


@inner
def _correlate(
    source: np.ndarray, result: np.ndarray, walk: _Walk, edge: int, first: int, rows: int, add: bool
) -> None:
    """Write at least `rows` rows of `result` from `first` on, or add to them.

    Four rows that lie one dilation apart are summed together, two vectors wide, since they read the same pixels.
    """
    kernel, dilation = walk.kernels[edge], walk.dilations[edge]
    stride, side = source.shape[1], len(walk.taps)
    step = dilation * stride
    corner = -(side // 2) * (step + dilation)
    for group in range(first * stride, (first + rows) * stride, _ROWS_AT_ONCE * step):
        for at in range(group, group + step, 2 * LANES):
            a = b = c = d = (splat(np.float32(0)), splat(np.float32(0)))
            if add:
                a, b = _load_two(result, at), _load_two(result, at + step)
                c, d = _load_two(result, at + 2 * step), _load_two(result, at + 3 * step)
            for across in range(side):
                tap = at + corner + across * dilation
                for_a, for_b = _load_two(source, tap), _load_two(source, tap + step)
                for_c = _load_two(source, tap + 2 * step)
                for down in range(side):
                    weight, for_d = splat_at(kernel, down * side + across), _load_two(source, tap + (down + 3) * step)
                    a, b = _fma_two(weight, for_a, a), _fma_two(weight, for_b, b)
                    c, d = _fma_two(weight, for_c, c), _fma_two(weight, for_d, d)
                    for_a, for_b, for_c = for_b, for_c, for_d
            _store_two(result, at, a)
            _store_two(result, at + step, b)
            _store_two(result, at + 2 * step, c)
            _store_two(result, at + 3 * step, d)


@inner
def _load_two(values: np.ndarray, at: int) -> Any:
    return load(values, at), load(values, at + LANES)


@inner
def _fma_two(weight: Any, values: Any, sums: Any) -> Any:
    return fma(weight, values[0], sums[0]), fma(weight, values[1], sums[1])


@inner
def _store_two(values: np.ndarray, at: int, sums: Any) -> None:
    store(values, at, sums[0])
    store(values, at + LANES, sums[1])


@inner
def _gather(plane: np.ndarray, node: np.ndarray, block: Block, reach: int) -> None:
    """Copy a block and `reach` pixels round it, wrapping at the plane's edges."""
    top, left, rows, columns = block
    height, width = plane.shape
    for row in range(rows + 2 * reach):
        line, done = (top - reach + row) % height, 0
        while done < columns + 2 * reach:
            column = (left - reach + done) % width
            count = min(width - column, columns + 2 * reach - done)
            _copy(plane[line, column:], node[1 + row, done:], count)
            done += count


@inner
def _scatter(node: np.ndarray, plane: np.ndarray, block: Block, reach: int) -> None:
    top, left, rows, columns = block
    for row in range(rows):
        _copy(node[1 + reach + row, reach:], plane[top + row, left:], columns)


@inner
def _copy(source: np.ndarray, result: np.ndarray, count: int) -> None:
    for at in range(count):
        result[at] = source[at]
