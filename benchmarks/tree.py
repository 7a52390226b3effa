"""Applying fitted trees to a 1024×1024 image, against FFT convolution with the same atoms."""

import csctool
from csctool.data import load_shipped
from csctool.runtime.parallel import thread_count
from csctool.sparse.tree.speed import race

SIDE = 1024
REPEATS = 7


def main() -> None:
    targets = {"curvelet": "curvelet", "wavelet-packet": "wavelet-packet", "learned": load_shipped("convolutional")}
    print(f"{SIDE}×{SIDE}, {thread_count()} threads, best of {REPEATS}")
    print(f"{'target':15} {'radius':>6} {'atoms':>5} {'direction':10} {'tree, ms':>8} {'FFT, ms':>8} {'speed-up':>8}")
    for name, radius in ("curvelet", 1), ("curvelet", 2), ("wavelet-packet", 1), ("learned", 1):
        fitted = csctool.approx_tree(targets[name], radius=radius)
        by_tree, by_fft = race(fitted.tree, fitted.atoms, SIDE, REPEATS)
        for direction, ours, theirs in zip(by_tree._fields, by_tree, by_fft, strict=True):
            case = f"{name:15} {radius:6} {len(fitted.atoms):5} {direction:10}"
            print(f"{case} {1000 * ours:8.1f} {1000 * theirs:8.1f} {theirs / ours:8.2f}")


if __name__ == "__main__":
    main()
