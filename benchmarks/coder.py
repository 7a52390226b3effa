"""The coder's own kernels beside PyTorch and ONNX Runtime, on the same weights: `python -m benchmarks.coder`."""

import io
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import onnxruntime
import torch

from csctool.data import load_weights
from csctool.priors.unrolled.coder import prepare_weights
from csctool.priors.unrolled.network import Inputs, prepare_inputs, pursue
from csctool.priors.unrolled.winograd import convolve
from csctool.runtime.parallel import limit_threads, serial_blas, thread_count
from training.coder.convolution import convolve_plainly
from training.weights import to_tensors

SIDE, REPEATS = 1024, 5


class Coder(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.weights = to_tensors(load_weights("unrolled"))

    def forward(
        self, maps: torch.Tensor, cues: torch.Tensor, unit: torch.Tensor, *levels: torch.Tensor
    ) -> torch.Tensor:
        return pursue(Inputs(maps, list(levels), cues, unit), self.weights, convolve_plainly)


def make_runners(inputs: Inputs, threads: int) -> dict[str, Callable[[], np.ndarray]]:
    arrays = inputs.maps, inputs.cues, inputs.unit, *inputs.levels
    tensors, names, coder = tuple(map(torch.from_numpy, arrays)), [f"input{n}" for n in range(len(arrays))], Coder()
    torch.set_num_threads(threads)
    with warnings.catch_warnings(action="ignore"):  # That the trace serves this size only.
        torch.onnx.export(coder, tensors, graph := io.BytesIO(), input_names=names, dynamo=False)
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads = threads
    session = onnxruntime.InferenceSession(graph.getvalue(), settings)

    def run_ours() -> np.ndarray:
        with limit_threads(threads), serial_blas():
            return pursue(inputs, prepare_weights(), partial(convolve, overwrite=True))

    return {
        "csctool": run_ours,
        "PyTorch": lambda: coder(*tensors).numpy(),
        "ONNX Runtime": lambda: session.run(None, dict(zip(names, arrays, strict=True)))[0],
    }


def main() -> None:
    noisy = 25 * np.random.default_rng(0).standard_normal((1, 3, SIDE, SIDE), np.float32)
    levels, limits = np.full((1, SIDE // 2, SIDE // 2), 25, np.float32), np.array([[-np.inf, np.inf]], np.float32)
    inputs = prepare_inputs(noisy, levels, np.ones((1, 2, 4), np.float32), limits)
    for threads in sorted({1, thread_count()}):
        runners = make_runners(inputs, threads)
        ours, seconds = runners["csctool"](), dict.fromkeys(runners, np.inf)
        for name, run in [*runners.items()] * REPEATS:
            time.sleep(0.3)  # The last runtime's threads spin for a while.
            start = time.perf_counter()
            result = run()
            seconds[name] = min(seconds[name], time.perf_counter() - start)
            np.testing.assert_allclose(result, ours, atol=0.05)
        for name, least in seconds.items():
            pace = least / SIDE**2 * 1e6
            print(f"{threads} threads, {name}: {pace:.2f} s a megapixel, {least / seconds['csctool']:.1f} times ours")


if __name__ == "__main__":
    main()
