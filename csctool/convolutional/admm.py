"""The masked splitting of Heide, Heidrich and Wetzstein."""

from functools import cached_property

import numpy as np

from csctool.convolutional.fourier import RELAXATION, FourierPursuit
from csctool.convolutional.fourier_system import applied

# The ρ of the split-off image. The data term has curvature 1 or 0, whatever the signal; lost pixels want a loose hold.
DATA_PENALTY, MASKED_DATA_PENALTY = 0.4, 0.08


class AdmmPursuit(FourierPursuit):
    """Minimises ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁ by Algorithm 1.

    The image D z and the maps z are split off, so that the mask and the filters never meet in one step. The system
    for z is solved by Woodbury's formula (Equation 11), with the inverse kept from one iteration to the next.
    """

    _image: np.ndarray | None = None  # The split-off image plus its scaled multiplier.

    @cached_property
    def _data_penalty(self) -> float:
        return DATA_PENALTY if self.known[self._frame].mean() > 0.8 else MASKED_DATA_PENALTY

    def _shift(self) -> float:
        return self._penalty / self._data_penalty

    def _solve_dual(self, offset: np.ndarray) -> None:
        if self._image is None:
            self._image = self.signal.copy()
        fitted = self._image + self.known * (self.signal - self._image) / (1 + self._data_penalty)
        target = 2 * fitted - self._image - offset
        self._dual = applied(self._inverse, target)
        self._response = target - self._shift() * self._dual
        self._image += RELAXATION * (offset + self._response - fitted)
