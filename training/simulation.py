"""Noise as cameras and other sources make it, with its true description. Planes are float32 on 0-255."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csctool.image.colour import from_opponent, to_opponent
from csctool.image.filters import halve
from csctool.operators.noise import OCTAVES, find_brightness
from training.scenes import Rng, blur, compress, draw_log, resize

CLIPPED, UNCLIPPED = (0.0, 255.0), (-np.inf, np.inf)
_BEND = [-0.25, 0, 0.5, 0, -0.25]  # The second difference among a mosaic's sites of one colour.


class Shot(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray
    levels: np.ndarray  # At half size. Times `spectrum`, it is the noise's deviation in each octave.
    spectrum: np.ndarray  # (brightness and colour, octaves)
    limits: tuple[float, float]


def add_white_noise(clean: np.ndarray, rng: Rng, level: float | None = None) -> Shot:
    """Gaussian noise of one level, or the shot noise of a linear sensor."""
    level = level or 1 + 55 * rng.random() ** 1.4
    levels = np.full([side // 2 for side in clean.shape[1:]], level, np.float32)
    if rng.random() < 0.12:
        gain, read = level**2 / 128, level * draw_log(rng, 0.05, 0.7)
        noisy = (gain * rng.poisson(clean / gain)).astype(np.float32) + read * _draw_normal(rng, clean.shape)
        levels, limits = np.sqrt(gain * find_brightness(noisy).clip(gain / 4) + read**2), UNCLIPPED
    else:
        limits = CLIPPED if rng.random() < 0.45 else UNCLIPPED
        noisy = (clean + level * _draw_normal(rng, clean.shape)).clip(*limits)
    spectrum = np.ones((2, OCTAVES), np.float32)
    spectrum[1] = len(clean) == 3
    return Shot(noisy, clean, levels, spectrum, limits)


def add_coloured_noise(clean: np.ndarray, rng: Rng) -> Shot:
    """Noise of any smooth spectrum, as film grain, resizing and compression leave it."""
    noise = _draw_normal(rng, clean.shape)
    if rng.random() < 0.75:
        for part in (noise[:1], noise[1:]):
            grain = blur(part, rng.uniform(0, 1.3))
            width = draw_log(rng, 1, 5)
            part[:] = grain + draw_log(rng, 0.03, 1) * width**0.5 * blur(_draw_normal(rng, part.shape), width)
        noise[1:] *= draw_log(rng, 0.1, 2)
    noise *= draw_log(rng, 1.5, 35) / noise.std()
    return _develop(clean, from_opponent(noise), rng)


def add_camera_noise(clean: np.ndarray, rng: Rng) -> Shot:
    """A sensor's noise, after demosaicing, colour correction, a tone curve and the camera's own processing."""
    clean = clean * np.float32(min(rng.uniform(0.3, 1.8), 1))
    gamma, toe = rng.uniform(1.8, 2.6), draw_log(rng, 0.002, 0.04)
    black, span = toe ** (1 / gamma), (1 + toe) ** (1 / gamma) - toe ** (1 / gamma)
    light = (clean * (span / 255) + black) ** gamma - toe
    leaks = rng.uniform(0.3, 1, (3, 3)) * [[0, 1, 0.25], [0.4, 0, 0.8], [0.15, 1, 0]] * rng.uniform(0, 0.7)
    gains = np.array([[rng.uniform(1.1, 2.4)], [1], [rng.uniform(1.1, 2.6)]])
    to_sensor = ((np.eye(3) + leaks) / (1 + leaks.sum(1, keepdims=True)) / gains).astype(np.float32)
    is_processed = rng.random() < 0.65
    gain = draw_log(rng, 3e-5, 1.2e-2) if is_processed else draw_log(rng, 1e-4, 2.5e-2)
    noise = _demosaic(_expose(np.tensordot(to_sensor, light, 1), gain, rng), rng)
    noisy = (light + np.tensordot(np.linalg.inv(to_sensor), noise, 1)).clip(0, 1)
    noise = ((noisy + toe) ** (1 / gamma) - black) * (255 / span) - clean
    noise *= 1 - rng.uniform(0, 0.7) * (clean / 255) ** 2  # The shoulder of the tone curve.
    if rng.random() < 0.4:  # Its foot, which crushes the shadows.
        noise *= 1 - rng.uniform(0.3, 0.95) * np.exp(-np.square(clean / rng.uniform(10, 50)))
    if is_processed:
        noise = _reduce_noise(noise, clean, rng)
        # A camera that renders its own pictures has set their black. Undoing the bias would crush their shadows.
        bias = np.stack([_find_bias(*planes) for planes in zip(clean, noise, strict=True)])
        clean, noise = clean + bias, noise - bias
    if rng.random() < 0.12:
        clean, noise = clean.mean(0, keepdims=True), noise.mean(0, keepdims=True)
    return _develop(clean, noise, rng)


def measure_octaves(planes: np.ndarray) -> list[np.ndarray]:
    """For each octave, maps of the mean square of Haar's details in brightness and in colour."""
    planes, energies = to_opponent(planes), []
    for _ in range(OCTAVES):
        means = halve(planes)
        energy = (halve(planes**2) - means**2).clip(0) * 4 / 3
        energies.append(np.stack([energy[0], energy[1:].sum(0) / 2]))
        planes = 2 * means
    return energies


def _draw_normal(rng: Rng, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def _make_bayer(side: int) -> np.ndarray:
    return np.tile(np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], np.float32), (side // 2, side // 2))


def _expose(light: np.ndarray, gain: float, rng: Rng) -> np.ndarray:
    """The noise of a Bayer mosaic: shot and read noise, at times with bands, hot pixels and a clipped black."""
    mosaic = (light * _make_bayer(light.shape[1])).sum(0).clip(0)
    read = gain * draw_log(rng, 0.7, 6) + draw_log(rng, 1e-4, 1e-3)
    noise = _draw_normal(rng, mosaic.shape) * np.sqrt(gain * mosaic + read**2)
    if rng.random() < 0.15:
        noise += read * rng.uniform(0, 0.2) * _draw_normal(rng, (len(mosaic), 1))
    if rng.random() < 0.15:
        noise += read * rng.uniform(3, 10) * (rng.random(mosaic.shape) < draw_log(rng, 1e-4, 3e-3))
    return np.maximum(noise, -mosaic) if rng.random() < 0.4 else noise


def _demosaic(mosaic: np.ndarray, rng: Rng) -> np.ndarray:
    """In endless ways. Given a few, the coder learns their exact spectra, and takes any other's for texture."""
    if rng.random() < 0.3:
        planes = _interpolate_linearly(mosaic, rng.uniform(0, 0.9))
    else:
        planes = _interpolate_along_edges(mosaic, rng)
    if rng.random() < 0.15:
        planes[::2] = planes[1] + ndimage.median_filter(planes[::2] - planes[1], (1, 3, 3))
    if rng.random() < 0.6:
        corner, (side, above) = rng.uniform(-0.12, 0.12), rng.uniform(-0.1, 0.25) + rng.normal(0, 0.03, 2)
        taps = np.array([[[corner, above, corner], [side, 1, side], [corner, above, corner]]])
        planes = ndimage.correlate(planes, taps / max(taps.sum(), 1), mode="mirror")
    return planes


def _interpolate_linearly(mosaic: np.ndarray, gain: float) -> np.ndarray:
    """Bilinearly, with a share of the measured colour's Laplacian, as Malvar, He and Cutler do."""
    sites, tent = _make_bayer(len(mosaic)), np.float32([0.5, 1, 0.5])
    cross = np.float32([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]])
    kernels = np.outer(tent, tent), cross, np.outer(tent, tent)
    planes = np.stack(
        [ndimage.correlate(mosaic * site, taps, mode="mirror") for site, taps in zip(sites, kernels, strict=True)]
    )
    bend = sum(ndimage.correlate1d(mosaic, _BEND, axis, mode="mirror") for axis in (0, 1))
    return planes + np.float32(gain) * bend * (1 - sites)


def _interpolate_along_edges(mosaic: np.ndarray, rng: Rng) -> np.ndarray:
    """Green along the smoother direction, as Hamilton and Adams do, and the others as differences from it."""
    sites, kind = _make_bayer(len(mosaic)), rng.integers(3)
    bending, guiding = rng.uniform(-0.3, 1.6, 2).clip(0, 1).tolist()
    guesses, roughness = [], []
    for axis in (0, 1):
        mean, slope, bend = (
            ndimage.correlate1d(mosaic, taps, axis, mode="mirror") for taps in ([0.5, 0, 0.5], [-1, 0, 1], _BEND)
        )
        guesses.append(mean + bend * bending)
        roughness.append(np.abs(slope) + 4 * bending * np.abs(bend))
    share = blur(roughness[0] - roughness[1], 1.2 * (kind - 1)) < 0 if kind else np.float32(0.5)
    green = np.where(sites[1], mosaic, np.float32(1) * share * (guesses[0] - guesses[1]) + guesses[1])
    guide = green * guiding
    differences = (mosaic - guide) * sites[::2]
    for axis in (1, 2):
        differences = ndimage.correlate1d(differences, [0.5, 1, 0.5], axis, mode="mirror")
    return np.stack([guide + differences[0], green, guide + differences[1]])


def _reduce_noise(noise: np.ndarray, clean: np.ndarray, rng: Rng) -> np.ndarray:
    """What a camera does about it: smooth the colour much and the brightness a little, spare edges, and sharpen."""
    noise = to_opponent(noise)
    luma, chroma = noise[:1], noise[1:]
    chroma += rng.uniform(0.5, 1) * (blur(chroma, draw_log(rng, 0.7, 5)) - chroma)
    chroma *= rng.uniform(0.4, 1.1)
    grain = luma - blur(luma, rng.uniform(0.6, 1.6))
    if rng.random() < 0.4:  # Coring lets the largest specks through.
        limit = grain.std() * rng.uniform(0.7, 2.5)
        grain = grain.clip(-limit, limit)
    if rng.random() < 0.4:
        edges = blur(np.hypot(*np.gradient(clean[1])), 1)
        grain /= 1 + (edges / (luma.std() * rng.uniform(0.5, 3) + 1e-3)) ** 2
    luma -= rng.uniform(0, 1) * grain
    if rng.random() < 0.5:
        luma += rng.uniform(0, 1.2) * (luma - blur(luma, rng.uniform(0.7, 1.8)))
    return from_opponent(noise)


def _find_bias(clean: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What the mean of many shots would add to each pixel of a plane, judged from the others of its shade."""
    shades, errors = clean.round().astype(int).clip(0, 255).ravel(), ((clean + noise).clip(0, 255) - clean).ravel()
    sums, counts = (ndimage.gaussian_filter1d(np.bincount(shades, part, 256) * 1.0, 3) for part in (errors, None))
    return np.interp(clean, np.arange(256), sums / (counts + 5)).astype(np.float32)


def _develop(clean: np.ndarray, noise: np.ndarray, rng: Rng) -> Shot:
    """Perhaps resize and compress, and then measure what noise is left."""
    side = clean.shape[1]
    if rng.random() < 0.12:
        part = round(side / rng.uniform(1.1, 2))
        clean, noise = (resize(planes[:, :part, :part], side) for planes in (clean, noise))
    elif rng.random() < 0.1:  # A picture that was made smaller has whiter noise.
        noise = 0.7 * noise + 0.5 * np.roll(noise, side // 2, 1)[:, ::-1] * _draw_normal(rng, (side, side))
    clean = clean.clip(0, 255)
    noisy = (clean + noise).round().clip(0, 255)
    if rng.random() < 0.55:
        subsampling = int(rng.integers(3))
        noisy = compress(noisy, int(100 - draw_log(rng, 1, 35)), subsampling)
        clean = compress(clean, 100, subsampling) if subsampling and len(clean) == 3 else clean
    energies = measure_octaves(noisy - clean)
    spectrum = np.sqrt(np.stack([energy.mean((1, 2)) for energy in energies], 1))
    spectrum[0] = spectrum[0].clip(0.1)
    brightness = find_brightness(noisy)
    local = halve(halve(energies[0].sum(0))) + halve(energies[1].sum(0)) + energies[2].sum(0) + 1e-3
    knots = np.linspace(0, 255, 17)
    nearness = np.exp(-0.5 * ((halve(halve(brightness)).ravel() - knots[:, None]) / 12) ** 2)
    curve = np.sqrt((nearness @ local.ravel() / local.mean() + 1) / (nearness.sum(1) + 1))
    return Shot(noisy, clean, np.interp(brightness, knots, curve).astype(np.float32), spectrum, CLIPPED)
