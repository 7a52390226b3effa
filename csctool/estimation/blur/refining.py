"""Refines a kernel by its likelihood with the scene integrated out, which has no pull towards a sharp picture.

Levin et al. showed that this is the thing to maximise. Here the integral is by expectation propagation. The scene's
gradients are a mixture of Gaussians whose weights are learned as it goes. That prior and the data exchange Gaussian
messages, each with what it last heard divided out. Given the prior's message, a scene R with precision ρ on its
gradients, each frequency of the image is normal, with mean K·R and variance σ² + |K|² / (ρ·|∇|²). The kernel takes a
step of Fisher scoring on that. So it learns from edges through the mean, and from texture through the variance.

A scene that is soft, or whose edges run one way, has not that spectrum, and the kernel would take up the difference as
haze. So in later rounds ρ is tilted by a smooth function of frequency, which is fitted too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from csctool.estimation.blur.taps import fit_taps, gather_light, prune
from csctool.estimation.blur.views import Canvas, gradient, gradient_adjoint
from csctool.image.spectra import to_power

_WARM_UP = 2  # Rounds before the kernel first moves.
# The share of its step that the kernel takes, and the prior's message and the tilt. Near 1.6 it diverges.
_STRIDE, _DAMPING = 0.9, 0.7
_FIRMNESS = 0.03  # Of the tilt: a ridge, over the information on its level.
_BINS, _BINS_PER_DEVIATION = 512, 8
_VARIANCES = np.geomspace(0.003, 300, 8)  # Of the mixture, over the image's mean squared slope.


@dataclass(frozen=True, kw_only=True)
class Refining:
    rounds: int
    first_misfit: float  # What the model cannot explain counts as noise: this share of the image's slope.
    last_misfit: float
    plain_rounds: int = 99  # Those before the tilt. On texture, only the spectrum shows a rough kernel the way.
    haze: float = 0.15
    shading: float = 0.5  # Frequencies under this, in radians a pixel, count less: they would turn into haze.
    significance: float = 3.0  # A tap on its own must stand this many standard errors above zero.
    shelter: float = 3.0  # Light round a tap of this many standard errors halves that.


def refine_kernel(canvas: Canvas, kernel: np.ndarray, tuning: Refining) -> np.ndarray:
    laplacian = np.maximum(canvas.laplacian, 1e-6)
    heed = laplacian / (laplacian + tuning.shading**2) + 0.02
    heed[0, 0] = 0
    share = float(canvas.weight.mean())
    prior, tilt = _GradientPrior(canvas), _Tilt(canvas, heed)
    spectrum = fft.rfft2(canvas.grey, norm="ortho")
    misfits = np.geomspace(tuning.first_misfit, tuning.last_misfit, tuning.rounds).tolist()
    for number, misfit in enumerate(misfits[:1] * _WARM_UP + misfits):
        variance = canvas.noise**2 + (misfit * canvas.slope) ** 2
        response = canvas.response(kernel)
        power, stiffness = to_power(response), variance * prior.precision * laplacian * tilt.factor
        inverse = 1 / (power + stiffness)  # The scene's posterior variance, over the noise's.
        expected = fft.rfft2(gradient_adjoint(prior.slopes), norm="ortho") * (1 / laplacian)
        scene = (response.conj() * spectrum + stiffness * expected) * inverse
        blurred = fft.irfft2(response * scene, canvas.shape, norm="ortho")

        if number >= _WARM_UP:
            residual = fft.rfft2((canvas.grey - blurred) * (canvas.weight / variance), norm="ortho")
            score = scene.conj() * residual - response * (share * inverse)
            information = (to_power(expected) * stiffness / variance + power * inverse) * inverse
            curvature = canvas.correlation(share * information * heed, 2 * canvas.radius)
            error = max(float(curvature.max()), 1e-12) ** -0.5
            penalty = tuning.significance / (error + gather_light(kernel) / tuning.shelter)
            pull = canvas.correlation(score * heed, canvas.radius) - penalty
            kernel = prune(fit_taps(kernel, _STRIDE * pull, curvature), tuning.haze)
            if number >= _WARM_UP + tuning.plain_rounds:
                tilt.fit(to_power(residual) * (variance / share), stiffness * inverse)

        spectrum = fft.rfft2(np.where(canvas.seen, canvas.grey, blurred), norm="ortho")
        prior.hear(gradient(fft.irfft2(scene, canvas.shape, norm="ortho")), float((stiffness * inverse).mean()) / 2)
    return kernel


class _Tilt:
    """A `factor` on the prior's precision, whose logarithm has a level, a slope and two terms of direction."""

    def __init__(self, canvas: Canvas, heed: np.ndarray) -> None:
        angle = np.arctan2(fft.fftfreq(canvas.shape[0])[:, None], fft.rfftfreq(canvas.shape[1]), dtype=np.float32)
        slope = np.log(canvas.laplacian + 0.02) / 2
        self._terms = np.array([np.ones_like(angle), slope, np.cos(2 * angle), np.sin(2 * angle)], np.float32)
        self._numbers, self._heed = np.zeros(4, np.float32), heed.ravel()
        self.factor: np.ndarray | float = 1.0

    def fit(self, power: np.ndarray, expected: np.ndarray) -> None:
        """One step of Fisher scoring, from the residual's `power` and its mean under the model, over the noise's."""
        terms, expected = self._terms.reshape(4, -1), expected.ravel()
        surprise, weight = np.minimum(power.ravel() / (expected + 1e-9), 20) - 1, (1 - expected) * self._heed
        information = (terms * (weight * (1 - expected))) @ terms.T
        ridge = _FIRMNESS * information[0, 0] + 1e-6
        step = np.linalg.solve(information + ridge * np.eye(4), terms @ (weight * surprise) - ridge * self._numbers)
        self._numbers += _DAMPING * step.clip(-0.5, 0.5)
        self._numbers[1] = min(self._numbers[1], 0)  # A scene that may be harsher lets the kernel run away.
        self.factor = np.exp(-np.tensordot(self._numbers, self._terms, 1))


class _GradientPrior:
    """Its message is `slopes`, with one `precision` for them all."""

    def __init__(self, canvas: Canvas) -> None:
        self.slopes = np.zeros((2, *canvas.shape), np.float32)
        self.precision = (2 * canvas.slope) ** -2
        self._variances = canvas.slope**2 * _VARIANCES
        self._weights = 0.3 ** np.arange(len(_VARIANCES))
        self._seen, self._step = canvas.seen, 1.0

    def hear(self, slopes: np.ndarray, echo: float) -> None:
        """`slopes` is the posterior's mean, and `echo` the share of it that only repeats the last message."""
        heard = (slopes - echo * self.slopes) * (1 / (1 - echo))
        variance = echo / (1 - echo) / self.precision
        lengths = np.sqrt((np.square(heard[0]) + np.square(heard[1])) * (_BINS_PER_DEVIATION**2 / variance))
        bins = np.minimum(lengths, _BINS - 1).astype(np.intp)
        gains, echo = self._learn_gains(np.bincount(bins[self._seen], minlength=_BINS), variance)

        step, self._step = self._step, _DAMPING
        self.slopes *= 1 - step
        self.slopes += heard * (step * (gains - echo) / (1 - echo)).astype(np.float32).take(bins)
        self.precision = (step * (echo / (1 - echo) * variance) ** 0.5 + (1 - step) * self.precision**-0.5) ** -2

    def _learn_gains(self, counts: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        """What the posterior mean multiplies a gradient of each length by, and that map's mean derivative."""
        energies = ((np.arange(_BINS) + 0.5) / _BINS_PER_DEVIATION) ** 2 * variance
        totals = self._variances + variance
        logs = -np.log(totals) - energies[:, None] / (2 * totals)
        likelihoods, shares = np.exp(logs - logs.max(axis=1, keepdims=True)), counts / max(counts.sum(), 1)
        for _ in range(3):
            posterior = likelihoods * self._weights
            posterior /= posterior.sum(axis=1, keepdims=True)
            self._weights = shares @ posterior + 1e-6
        gains = posterior @ (self._variances / totals)
        return gains, float(np.clip(shares @ (gains + energies * np.gradient(gains, energies)), 1e-4, 0.9))
