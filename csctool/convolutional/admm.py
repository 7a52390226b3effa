"""The masked splitting of Heide, Heidrich and Wetzstein."""

import numpy as np

from csctool.convolutional.fourier import RELAXATION, FourierPursuit

DATA_PENALTY = 0.3  # The ρ of the split-off image. The data term has curvature 1 or 0, whatever the signal.


class AdmmPursuit(FourierPursuit):
    """Minimises ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁ by Algorithm 1.

    The image D z and the maps z are split off, so that the mask and the filters never meet in one step. The system
    for z is solved by Woodbury's formula (Equation 11), with the inverse kept from one iteration to the next.
    """

    _image: np.ndarray | None = None  # The split-off image plus its scaled multiplier.

    def _shift(self) -> float:
        return self._penalty / DATA_PENALTY

    def _solve_dual(self, offset: np.ndarray) -> None:
        if self._image is None:
            self._image = self.signal.copy()
        fitted = self._image + self.known * (self.signal - self._image) / (1 + DATA_PENALTY)
        target = 2 * fitted - self._image - offset
        self._dual = self._apply(self._inverse, target)
        self._response = target - self._shift() * self._dual
        self._image += RELAXATION * (offset + self._response - fitted)
