"""Convolutional sparse coding of a signal as it is given."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from csctool.errors import InputError, check_choice, check_positive
from csctool.methods import PURSUITS
from csctool.runtime.memory import require_memory
from csctool.sparse.filters import filters_to_planes
from csctool.sparse.pursuit import Pursuit, start_pursuit


class SparseCode:
    """What `sparse_code` returns. Each array is float32, and is made when first asked for."""

    def __init__(
        self, pursuit: Pursuit, shape: tuple[int, ...], count: int, signal_unit: float, filter_unit: float
    ) -> None:
        self._pursuit, self._shape, self._map_bytes = pursuit, shape, 4 * count * math.prod(shape[:2])
        self._signal_unit, self._map_unit = signal_unit, signal_unit / filter_unit

    @cached_property
    def maps(self) -> np.ndarray:
        """(m, H+p−1, W+p−1), or (m, N+p−1) for a 1-D signal."""
        require_memory(self._map_bytes, "the maps", "code the signal in parts, or with fewer filters")
        maps = self._pursuit.maps()
        maps = maps if self._map_unit == 1 else maps * np.float32(self._map_unit)
        return maps[:, 0] if len(self._shape) == 1 else maps

    @cached_property
    def reconstruction(self) -> np.ndarray:
        """The sum of each map's 'valid' convolution with its filter, in the signal's shape; at lost pixels too."""
        return np.moveaxis(self._pursuit.reconstruction(), 0, 2).reshape(self._shape) * np.float32(self._signal_unit)


def sparse_code(
    signal: ArrayLike,
    filters: ArrayLike,
    lam: float,
    *,
    method: str = "lobcod",
    mask: ArrayLike | None = None,
    tolerance: float = 0.05,
) -> SparseCode:
    """Find a signal's convolutional sparse code.

    It minimises ½‖signal − Σ filter ∗ map‖² + lam · Σ‖map‖₁ over the pixels that are not lost. Nothing is scaled or
    subtracted first, and the boundaries are open.

    Parameters
    ----------
    signal : array_like
        (H, W), (H, W, channels) or (N,).
    filters : array_like
        To match: (m, p, p); (m, p, p, channels), whose channels share one map; or (m, p).
    lam : float
        The weight of sparsity.
    method : {"lobcod", "admm", "dual"}
        Local block coordinate descent [1]_, ADMM [2]_, or ADMM in the dual domain.
    mask : array_like, optional
        (H, W) or (N,). True where a pixel is lost.
    tolerance : float
        It stops once no optimality condition is violated by more than `tolerance` · `lam`, or the objective has all
        but ceased to fall.

    Returns
    -------
    SparseCode
        With `maps`, (m, H+p−1, W+p−1) or (m, N+p−1), and `reconstruction`, in the signal's shape.

    Raises
    ------
    ValueError
        With the cause, for input that cannot be used.

    References
    ----------
    .. [1] E. Zisselman, J. Sulam and M. Elad, A Local Block Coordinate Descent Algorithm for the Convolutional Sparse
       Coding Model.
    .. [2] F. Heide, W. Heidrich and G. Wetzstein, Fast and Flexible Convolutional Sparse Coding.

    Examples
    --------
    >>> import csctool, numpy as np
    >>> pulse, signal = np.array([1.0, 2.0, -1.0]), np.zeros(20)
    >>> signal[8:11] = 5 * pulse
    >>> code = csctool.sparse_code(signal, [pulse], lam=0.06)
    >>> np.flatnonzero(code.maps).tolist(), round(float(code.maps.max()), 1)
    ([10], 5.0)
    """
    check_choice("method", method, PURSUITS)
    check_positive("lam", lam, most=math.inf)  # The signal may be on any scale.
    check_positive("tolerance", tolerance, or_zero=True)
    signal, filters = _check_real(signal, "signal"), _check_real(filters, "filters")
    _check_shapes(signal, filters)
    known = None
    if mask is not None:
        lost = np.asarray(mask, bool)
        if lost.shape != signal.shape[:2]:
            raise InputError(f"the mask has shape {lost.shape}, but the signal has {signal.shape[:2]}; they must match")
        signal, known = np.where(lost[..., None] if signal.ndim == 3 else lost, 0, signal), np.atleast_2d(~lost)
    if not np.isfinite(signal).all():
        raise InputError("the signal holds NaN or infinite values; mark them as lost with `mask`")
    if not np.isfinite(filters).all():
        raise InputError("the filters hold NaN or infinite values")
    if not filters.any():
        raise InputError("the filters are all zero")
    signal_unit, filter_unit = _choose_unit(signal), _choose_unit(filters)
    planes = filters_to_planes(signal[None] / signal_unit)[0]
    pursuit = start_pursuit(method, planes, filters_to_planes(filters / filter_unit), known)
    pursuit.solve(min(float(lam) / signal_unit / filter_unit, 1e18), float(tolerance))
    return SparseCode(pursuit, signal.shape, len(filters), signal_unit, filter_unit)


def _check_real(values: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "buif":
        raise InputError(f"the {name} must be an array of real numbers, not of {array.dtype}")
    return array.astype(np.result_type(array.dtype, np.float32), copy=False)


def _check_shapes(signal: np.ndarray, filters: np.ndarray) -> None:
    if not 1 <= signal.ndim <= 3 or not signal.size:
        raise InputError(f"the signal has shape {signal.shape}; expected (N,), (H, W) or (H, W, channels)")
    if filters.ndim != signal.ndim + 1 or filters.shape[3:] != signal.shape[2:] or not filters.size:
        wanted = ("(m, p)", "(m, p, p)", f"(m, p, p, {signal.shape[-1]})")[signal.ndim - 1]
        raise InputError(f"the filters have shape {filters.shape}; a signal of shape {signal.shape} needs {wanted}")


def _choose_unit(values: np.ndarray) -> float:
    """1, or for values whose squares float32 would lose, a power of two near their peak."""
    peak = float(np.abs(values).max())
    return 1.0 if peak == 0 or 1e-2 < peak < 1e5 else 2.0 ** round(math.log2(peak))
