"""The noise estimate beside scikit-image's, as ratios to the true error: the photographs' median and range."""

import io
import time
from functools import partial

import numpy as np
from PIL import Image
from scipy import signal
from skimage.restoration import estimate_sigma

from benchmarks.common import find_set
from benchmarks.large import make_photograph
from csctool.estimation.noise import estimate_noise
from csctool.image.scale import Scale

ESTIMATORS = {
    "csctool": lambda image: estimate_noise(image, Scale.of_image(image)).level,
    "scikit-image": partial(estimate_sigma, channel_axis=-1, average_sigmas=True),
}
CASES = [  # Blurred, noise, JPEG quality
    *((True, noise, None) for noise in (1, 2.55, 5)),
    *((False, noise, None) for noise in (2, 5, 25)),
    (True, 1, 90),
    (True, 4, 75),
    (False, 10, 75),
]


def damage_photo(clean: np.ndarray, noise: float, quality: int | None, rng: np.random.Generator) -> np.ndarray:
    image = np.clip(np.rint(clean + rng.normal(0, noise, clean.shape)), 0, 255).astype(np.uint8)
    if quality is None:
        return image
    stream = io.BytesIO()
    Image.fromarray(image).save(stream, "JPEG", quality=quality)
    return np.asarray(Image.open(stream))


def main() -> None:
    rng = np.random.default_rng(0)
    sharp = [np.asarray(Image.open(path).convert("RGB"), float) for path in find_set("photos/*.png")]
    kernels = [np.loadtxt(path)[..., None] for path in find_set("kernels/levin*.txt")]
    shaken = [signal.fftconvolve(photo, kernels[n % len(kernels)], "valid") for n, photo in enumerate(sharp)]
    seconds = dict.fromkeys(ESTIMATORS, 0.0)
    print("| image | noise | JPEG quality | " + " | ".join(ESTIMATORS) + " |\n" + "| --- " * 5 + "|")
    for blurred, noise, quality in CASES:
        pairs = [(damage_photo(clean, noise, quality, rng), clean) for clean in (shaken if blurred else sharp)]
        cells = []
        for name, estimate in ESTIMATORS.items():
            start = time.process_time()
            ratios = [estimate(image) / (image - clean).std() for image, clean in pairs]
            seconds[name] += (time.process_time() - start) / len(pairs) / len(CASES)
            cells.append(f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
        print(f"| {'blurred' if blurred else 'sharp'} | {noise} | {quality or ''} | {' | '.join(cells)} |", flush=True)
    print("CPU seconds an image:", ", ".join(f"{name} {value:.3f}" for name, value in seconds.items()))
    large = damage_photo(make_photograph(24), 10, None, rng)
    for name, estimate in ESTIMATORS.items():
        start = time.perf_counter()
        estimate(large)
        print(f"{name}, 24 megapixels: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    main()
