"""Deblurring with no kernel, beside the same with the true one; and the time that finding the kernel takes.

`python -m benchmarks.blind [PEER.py]` also times that file's `estimate_kernel(grey)`, which gets floats on 0-1.
"""

import runpy
import sys
from functools import partial
from itertools import cycle, product

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage.registration import phase_cross_correlation

import csctool
from benchmarks.common import find_set, time_call
from benchmarks.large import make_photograph
from csctool.estimation.blur.psf import make_named_kernel

NOISES = 1, 2.55, 5
BORDER = 15


def blur(clean: np.ndarray, kernel: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The blurred image, and the part of the clean one that it shows."""
    blurred = signal.oaconvolve(clean.astype(np.float32), kernel[..., None].astype(np.float32), "valid", axes=(0, 1))
    blurred += noise * np.random.default_rng(0).standard_normal(blurred.shape, np.float32)
    truth = clean[len(kernel) // 2 :, len(kernel.T) // 2 :][: blurred.shape[0], : blurred.shape[1]]
    return blurred.round().clip(0, 255).astype(np.uint8), truth


def aligned_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """At the best shift in quarter pixels, since moving the kernel one way and the scene the other changes nothing."""
    image, inner = image.astype(np.float32), (slice(BORDER, -BORDER),) * 2
    start = phase_cross_correlation(truth.mean(axis=2), image.mean(axis=2), upsample_factor=4)[0]

    def error(offset: tuple[float, ...]) -> float:
        moved = np.dstack([ndimage.shift(plane, start + offset, order=1) for plane in np.moveaxis(image, 2, 0)])
        return float(np.square(moved - truth)[inner].mean())

    return 10 * np.log10(255**2 / min(map(error, product((-0.25, 0, 0.25), repeat=2))))


def compare(name: str, photos: list[np.ndarray], kernels: list[np.ndarray]) -> None:
    scores = []
    for photo, kernel, noise in zip(photos, kernels, cycle(NOISES), strict=False):
        blurred, truth = blur(photo, kernel, noise)
        results = blurred, csctool.deblur(blurred, effort="fast"), csctool.deblur(blurred, kernel, effort="fast")
        scores.append([aligned_psnr(result, truth) for result in results])
    means, gains = np.mean(scores, axis=0), [blind - before for before, blind, _ in scores]
    print(f"| {name} | {' | '.join(f'{mean:.2f}' for mean in means)} | {min(gains):+.2f} |", flush=True)


def main() -> None:
    photos = [np.asarray(Image.open(path).convert("RGB")) for path in find_set("photos/*.png")[1::2]]
    shakes = [np.loadtxt(path) for path in reversed(find_set("kernels/levin*.txt"))]
    print("| blur | input | no kernel | true kernel | least gain |\n| --- |" + " ---: |" * 4)
    compare("camera shake", photos, shakes)
    compare("defocus", photos, [make_named_kernel(f"disk:{radius}") for radius in np.linspace(2, 5, len(photos))])
    untouched = sum(csctool.estimate_kernel(photo).size == 1 for photo in photos)
    print(f"sharp photographs with no blur found: {untouched} of {len(photos)}", flush=True)
    for megapixels in 1, 24:
        blurred, _ = blur(make_photograph(megapixels), shakes[0], 2)
        ours = time_call(partial(csctool.estimate_kernel, blurred))
        print(f"{megapixels} megapixels: {ours:.1f} s", flush=True)
        if sys.argv[1:] and megapixels == 1:
            theirs = time_call(partial(runpy.run_path(sys.argv[1])["estimate_kernel"], blurred.mean(axis=2) / 255))
            print(f"the peer: {theirs:.1f} s, {theirs / ours:.1f} times ours", flush=True)


if __name__ == "__main__":
    main()
