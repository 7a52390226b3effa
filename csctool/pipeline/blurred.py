"""What deblurring gives the pipeline."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from csctool.errors import InputError, check_choice, check_whole
from csctool.estimation.blur.lights import GLARING, separate_lights
from csctool.estimation.blur.psf import Blur, check_kernel, remove_background
from csctool.estimation.blur.saturation import find_clipped, has_highlights, remove_highlights
from csctool.estimation.noise import estimate_noise
from csctool.image.boxes import Box, bounding_box, mirror_to, whole_box
from csctool.image.colour import is_grey_as_colour
from csctool.image.filters import mix_channels
from csctool.image.scale import WHITE
from csctool.image.spectra import fast_length
from csctool.methods import METHODS
from csctool.operators.base import Problem
from csctool.operators.blur import CircularBlur, OpenBlur
from csctool.operators.noise import NoiseModel
from csctool.pipeline.damage import LEAST_NOISE, Damage, Estimates, Setup, Solve
from csctool.pipeline.tiles import FadedTile, cut, plan_grid
from csctool.priors.base import PriorOptions, Settings

BOUNDARIES = ("open", "circular")
JPEG_WEIGHT = 1.7  # JPEG's error is crowded into few frequencies, which undoing a blur amplifies.
_CLEAN = 2.0  # Noise above this hides a kernel's error.
_MISFIT_SIDES = 192, 1024  # The least image to measure that error in, and the most of one.

Watch = Callable[[Callable[[], Blur]], Blur]


class Blurred(Damage):
    """With no `kernel`, one is searched for; `watch` is handed that search to run, so that it can show it.

    Pixels that are `hidden`, as under a cut-out's transparent part, are not data. They stay as they are.
    """

    kind = "blur"

    def __init__(
        self,
        image: np.ndarray,
        kernel: np.ndarray | None = None,
        boundary: str = "open",
        *,
        hidden: np.ndarray | None = None,
        max_blur: int | None = None,
        watch: Watch | None = None,
    ) -> None:
        self.hidden = hidden if hidden is not None and hidden.any() and not hidden.all() else None
        super().__init__(image, self.hidden)
        self._original = self.data
        if self.hidden is not None:
            self.data = self.data.copy()
            self.data[self.hidden] = 0
        whole, self.scale = self.scale, self.scale.without_lights(self.data[self._visible_box()])
        self._headroom = whole.white / self.scale.white  # Clipping is at this multiple of the working white.

        if kernel is None and self.is_signal:
            raise InputError("the blur of a 1-D signal cannot be estimated; give the kernel")
        self.kernel = None if kernel is None else remove_background(check_kernel(kernel, self.shape))
        check_choice("boundary", boundary, BOUNDARIES)
        check_whole("the widest blur", max_blur, 3, optional=True)
        self.boundary, self._max_blur, self._watch = boundary, max_blur, watch
        self._found: Blur | None = None
        self._is_noise_given = False

    def find_blur(self, noise: NoiseModel | None = None) -> Blur:
        from csctool.estimation.blur.blind import find_blur  # SciPy takes long to import.

        grey, invalid, level = self._to_grey(self._visible_box(), noise or self._estimate_noise())
        return find_blur(grey, invalid, level, self._max_blur)

    def estimate(self, noise: NoiseModel | None) -> Estimates:
        self._is_noise_given = noise is not None
        noise = self._at_least_rounding(noise) if noise else self._estimate_noise()
        kernel = self.kernel
        if kernel is None:
            search = partial(self.find_blur, noise)
            self._found = self._watch(search) if self._watch else search()
            kernel = check_kernel(self._found.kernel)
        if not self._is_noise_given:
            noise = self._add_misfit(noise, kernel)
        return Estimates(noise=noise, kernel=kernel)

    def plan_tiles(self, estimates: Estimates, options: PriorOptions, solve: Solve) -> list[FadedTile]:
        assert estimates.kernel is not None
        if estimates.kernel.size == 1 and not (self._is_noise_given or options.lam):
            return []
        method, wrap = METHODS[options.method], self.boundary == "circular"
        reach = max(estimates.kernel.shape)

        def fill_transform(side: int) -> int:
            return fast_length(side + reach - 1) - reach + 1

        tiles = plan_grid(self.shape, method.margin + reach, wrap, method.tiles_at_once, fill_transform)
        if self.hidden is None:
            return tiles
        return [replace(tile, only=~self.hidden[tile.core]) for tile in tiles if not self.hidden[tile.core].all()]

    def build_problem(self, planes: np.ndarray, estimates: Estimates, side: int) -> Setup:
        kernel, noise, hidden = estimates.kernel, estimates.noise, self.hidden
        assert kernel is not None
        planes = planes if hidden is None else _fill_hidden(planes, hidden)
        if self.boundary == "open":
            return self._build_open(planes, hidden, kernel, noise, side)
        is_plain = hidden is None and not self._is_clipped(planes, noise)
        if is_plain and min(planes.shape[1:]) >= side and not separate_lights(planes, kernel, noise.level):
            return Setup(Problem(CircularBlur(kernel, planes.shape[1:]), planes, noise))
        margin = max(kernel.shape) + side // 2
        wrapped = np.pad(planes, ((0, 0), (margin, margin), (margin, margin)), "wrap")
        hidden = None if hidden is None else np.pad(hidden, margin, "wrap")
        problem, finish = self._build_open(wrapped, hidden, kernel, noise, side)
        return Setup(problem, lambda image: finish(image)[:, margin:, margin:])

    def crop(self, window: Box) -> Self:
        part = super().crop(window)
        part._original, part._watch = part.data, None
        part.hidden = None if self.hidden is None else cut(self.hidden, window)
        if window != whole_box(self.shape):
            part.boundary = "open"
        return part

    def start_result(self) -> np.ndarray:
        return self._original.copy()

    def describe(self, estimates: Estimates) -> Settings:
        settings = super().describe(estimates) | {"boundary": self.boundary}
        if found := self._found:
            settings |= {"blur": found.kind, "blur_size": found.size, "blur_doubtful": found.is_doubtful}
        return settings

    def _visible_box(self) -> Box:
        return whole_box(self.shape) if self.hidden is None else bounding_box(~self.hidden)

    def _estimate_noise(self) -> NoiseModel:
        return self._at_least_rounding(estimate_noise(self.data[self._visible_box()], self.scale, JPEG_WEIGHT))

    def _at_least_rounding(self, noise: NoiseModel) -> NoiseModel:
        rounding = self.scale.factor / 12**0.5 if self.data.dtype.kind == "u" else 0.0
        return noise.at_least(max(rounding, LEAST_NOISE))

    def _add_misfit(self, noise: NoiseModel, kernel: np.ndarray) -> NoiseModel:
        """The kernel's error matters only in a clean image, and can be measured only in a large one."""
        down, across = box = self._visible_box()
        sides = [span.stop - span.start for span in box]
        if noise.level > _CLEAN or min(sides) < _MISFIT_SIDES[0] or not 5 <= max(kernel.shape) <= 128:
            return noise
        from csctool.estimation.blur.misfit import estimate_misfit

        tall, wide = (max(side - _MISFIT_SIDES[1], 0) // 2 for side in sides)
        middle = slice(down.start + tall, down.stop - tall), slice(across.start + wide, across.stop - wide)
        grey, invalid, level = self._to_grey(middle, noise)
        misfit = estimate_misfit(grey, invalid, kernel, level)
        return noise.at_least(math.hypot(noise.level, misfit))

    def _to_grey(self, box: Box, noise: NoiseModel) -> tuple[np.ndarray, np.ndarray, float]:
        """The channels' mean on the working scale, the pixels of it that mislead, and its noise."""
        pixels = np.atleast_3d(self.data[box])
        channels, is_whole = pixels.shape[2], pixels.dtype.kind == "u"
        scaled, factor = (pixels, self.scale.factor) if is_whole else (pixels / np.float64(self.scale.white), WHITE)
        grey = mix_channels(scaled, np.full((1, channels), factor / channels))[0]
        invalid = np.abs(grey) > GLARING
        if is_whole:
            invalid |= find_clipped(pixels, self.scale.white * self._headroom)
        if self.hidden is not None:
            grey, invalid = _fill_hidden(grey[None], self.hidden[box])[0], invalid | self.hidden[box]
        return grey.clip(-GLARING, GLARING), invalid, noise.level / (1 if is_grey_as_colour(pixels) else channels**0.5)

    def _build_open(
        self, planes: np.ndarray, hidden: np.ndarray | None, kernel: np.ndarray, noise: NoiseModel, side: int
    ) -> Setup:
        _, height, width = planes.shape
        data, clipped, headroom = mirror_to(planes, side), None, np.float32(self._headroom)
        trusted = np.ones(data.shape, bool)
        if self._is_clipped(planes, noise):
            data, trusted, clipped = remove_highlights(data / headroom, kernel, noise.level / self._headroom)
            data *= headroom
        if lights := separate_lights(data, kernel, noise.level):
            data = lights.rest
        trusted[:, height:] = trusted[:, :, width:] = False
        if hidden is not None:
            trusted[:, :height, :width] &= ~hidden
        operator = OpenBlur(kernel, data.shape[1:], None if trusted.all() else trusted)

        def finish(image: np.ndarray) -> np.ndarray:
            frame = image[:, *operator.frame]
            frame = frame + lights.sharp if lights else frame
            return frame if clipped is None else np.where(clipped, headroom * np.float32(WHITE), frame)

        return Setup(Problem(operator, data, noise), finish)

    def _is_clipped(self, planes: np.ndarray, noise: NoiseModel) -> bool:
        """Floats are never taken as clipped."""
        return self.data.dtype.kind == "u" and has_highlights(planes / self._headroom, noise.level / self._headroom)


def _fill_hidden(planes: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """With the nearest pixel that shows, as a start that has no edge along the outline."""
    from scipy import ndimage

    return planes[:, *ndimage.distance_transform_edt(hidden, return_distances=False, return_indices=True)]
