"""The coder's error and its gradient. Each of a step's batches has a process, since threads would queue for the GIL."""

import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Connection

import numpy as np
import torch
from torch import Tensor, multiprocessing

from csctool.priors.unrolled.network import Inputs, pursue
from csctool.runtime import process
from csctool.runtime.parallel import limit_threads, serial_blas, thread_count
from training.coder.batches import Batch, Batches
from training.coder.convolution import convolve_plainly, convolve_quickly
from training.scenes import Scenes
from training.weights import Weights

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


def prepare_process() -> None:
    torch.set_num_threads(1)  # More would spin while the kernels' own threads work.
    torch.set_flush_denormal(True)
    process.is_ours = True
    process.reuse_freed_memory()


def measure_errors(weights: Weights, batch: Batch) -> tuple[Tensor, Tensor]:
    """Each image's root mean square error, after and before."""

    def send(array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(DEVICE)

    maps, levels, cues, unit = batch.inputs
    inputs = Inputs(send(maps), [send(level) for level in levels], send(cues), send(unit))
    convolve: Callable[..., Tensor] = convolve_quickly if DEVICE.type == "cpu" else convolve_plainly
    wanted, channels = send(batch.wanted), send(batch.channels)
    misses = pursue(inputs, {name: weight.to(DEVICE) for name, weight in weights.items()}, convolve) - wanted, wanted
    after, before = (((miss.square() * channels).mean((2, 3)).sum(1) + 0.05).sqrt() for miss in misses)
    return after, before


def find_slopes(weights: Weights, batch: Batch) -> tuple[Tensor, ...]:
    after, before = measure_errors(weights, batch)
    # The error that is left grows as about this power of the noise.
    return torch.autograd.grad((after / before**0.7).mean(), list(weights.values()))


class Workers:
    """A process for each seed. They share the memory of `weights`, so they see every change made in place."""

    def __init__(self, weights: Weights, scenes: Scenes, seeds: list[int], first: int) -> None:
        self._weights, self._pipes = weights, []
        self._slopes = [torch.zeros(len(seeds), *weight.shape).share_memory_() for weight in weights.values()]
        shared = {name: weight.share_memory_().detach() for name, weight in weights.items()}
        context, threads = multiprocessing.get_context("spawn"), max(thread_count() // len(seeds), 1)
        for number, seed in enumerate(seeds):
            ours, theirs = context.Pipe()
            arguments = theirs, shared, [slopes[number] for slopes in self._slopes], scenes, seed, first, threads
            context.Process(target=_serve, args=arguments, daemon=True).start()
            theirs.close()  # Or we would wait for ever on a worker that has died.
            self._pipes.append(ours)

    def fill_slopes(self) -> float:
        """Set each weight's `grad` to the mean of the next step's batches. Returns the workers' CPU seconds so far."""
        try:
            for pipe in self._pipes:
                pipe.send(None)
            seconds = sum(pipe.recv() for pipe in self._pipes)
        except (EOFError, ConnectionError) as error:
            raise ChildProcessError("a training process has died, perhaps for lack of memory") from error
        for weight, slopes in zip(self._weights.values(), self._slopes, strict=True):
            weight.grad = slopes.mean(0)
        return seconds

    def close(self) -> None:
        for pipe in self._pipes:
            pipe.close()


def _serve(
    pipe: Connection, weights: Weights, slopes: list[Tensor], scenes: Scenes, seed: int, first: int, threads: int
) -> None:
    prepare_process()
    weights = {name: weight.requires_grad_() for name, weight in weights.items()}
    with serial_blas(), limit_threads(threads), suppress(EOFError, ConnectionError, KeyboardInterrupt):
        for batch in map(Batches(scenes, seed).draw, count(first)):  # Drawn while the weights are being moved.
            pipe.recv()
            for target, slope in zip(slopes, find_slopes(weights, batch), strict=True):
                target.copy_(slope)
            pipe.send(time.process_time())
