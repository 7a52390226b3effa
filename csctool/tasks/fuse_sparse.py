"""Hands the paper's fusion its filters and its pursuit."""

from functools import partial

import numpy as np

from csctool.convolutional.pursuit import start_pursuit
from csctool.fusion.blend import blend
from csctool.fusion.sparse import SparseFusion
from csctool.fusion.stack import Stack
from csctool.tasks.methods.convolutional import adapted, dictionaries_for
from csctool.tasks.options import Options, ignore_progress

LAM, WINDOW = 1.0, 9  # The paper's.
ALTERNATIONS = {"fast": 2, "normal": 4, "best": 8}


def sparse_fusion(stack: Stack, options: Options, window: int | None, average_bases: bool) -> SparseFusion:
    filters = dictionaries_for(options, 1)[0]
    if options.adapt:
        # Filters learned from the frames themselves would code blur as cheaply as sharpness.
        sharp = blend(stack, ignore_progress, average=False)[0].planes[:1] / np.float32(stack.shape[2] ** 0.5)
        filters = adapted(filters, sharp, np.random.default_rng(options.seed))
    pursuit = partial(start_pursuit, options.method)
    return SparseFusion(
        pursuit, filters, options.lam or LAM, int(window or WINDOW), average_bases, ALTERNATIONS[options.effort]
    )
