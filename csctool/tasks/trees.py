"""Trees of small kernels, which are fast transforms."""

import numpy as np
from numpy.typing import ArrayLike

from csctool.dictionary import Dictionary, Tree
from csctool.errors import InputError
from csctool.pipeline.trees import TreeOptions, approximate


def approx_tree(
    target: str | Dictionary | np.ndarray,
    *,
    radius: int = 1,
    edges_per_tile: int = 2,
    levels: int | None = None,
    method: str = "auto",
    start: str = "dirac",
    norm_bound: float | None = None,
    restarts: int = 1,
    seed: int = 0,
) -> Dictionary:
    """Approximate atoms by a tree of small convolutions [1]_, which `synthesise` and `analyse` apply quickly.

    Parameters
    ----------
    target : {"curvelet", "wavelet-packet"}, Dictionary or ndarray
        A family of atoms, a grey convolutional dictionary, or its atoms as (m, p, p).
    radius : int
        Kernels have 2 · `radius` + 1 taps a side.
    edges_per_tile : int
        The kernels between two branchings.
    levels : int, optional
        The tilings at which the tree branches. By default 3 for the named targets, and otherwise 2.
    method : {"auto", "palmtree"}
        "auto" takes Gauss-Newton steps; "palmtree" is the paper's optimiser.
    start : {"dirac", "random"}
        Start at or near Diracs, or anywhere in the unit ball.
    norm_bound : float, optional
        A bound on each kernel's norm. It selects "palmtree".
    restarts : int
        Fit from this many starts, and keep the best.
    seed : int
        Of the starts.

    Returns
    -------
    Dictionary
        With the fitted `atoms` and their `tree`. Its `meta` has the normalised error `nre`, each atom's PSNR* as
        `psnr`, the search-space `gain`, and each start's error as `restart_nre`.

    Raises
    ------
    ValueError
        With the cause, for input that cannot be used.

    References
    ----------
    .. [1] O. Chabiron, F. Malgouyres, H. Wendt and J.-Y. Tourneret, Optimization of a Fast Transform Structured as a
       Convolutional Tree, 2016. HAL: hal-01258514.

    Examples
    --------
    >>> import csctool, numpy as np
    >>> binomial = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 70
    >>> fitted = csctool.approx_tree(binomial[None], levels=1)
    >>> fitted.tree.kernels.shape, fitted.meta["nre"] < 1e-4
    ((2, 3, 3), True)
    """
    options = TreeOptions(
        radius=radius,
        edges_per_tile=edges_per_tile,
        levels=levels,
        method=method,
        start=start,
        norm_bound=norm_bound,
        restarts=restarts,
        seed=seed,
    )
    return approximate(target, options)


def synthesise(dictionary: Dictionary, maps: ArrayLike) -> np.ndarray:
    """Σ atom ∗ map, through a tree's small kernels: Equation 3 of [1]_.

    The boundaries are circular, and each atom is centred at index size // 2.

    Parameters
    ----------
    dictionary : Dictionary
        A tree, from `approx_tree` or `load_dictionary`.
    maps : array_like
        (m, height, width): a map for each atom.

    Returns
    -------
    ndarray
        (height, width), of float32.

    Raises
    ------
    ValueError
        With the cause, for input that cannot be used.

    References
    ----------
    .. [1] O. Chabiron, F. Malgouyres, H. Wendt and J.-Y. Tourneret, Optimization of a Fast Transform Structured as a
       Convolutional Tree, 2016. HAL: hal-01258514.

    Examples
    --------
    >>> import csctool, numpy as np
    >>> packets = csctool.approx_tree("wavelet-packet", levels=2)
    >>> maps = np.zeros((5, 32, 32))
    >>> maps[2, 16, 16] = 1
    >>> image = csctool.synthesise(packets, maps)
    >>> print(np.isclose(np.linalg.norm(image), np.linalg.norm(packets.atoms[2])))
    True
    """
    from csctool.sparse.tree import transform  # It needs Numba, which fitting does not.

    return transform.synthesise(_get_tree(dictionary), _check_planes(maps, "maps", ("m", "height", "width")))


def analyse(dictionary: Dictionary, image: ArrayLike) -> np.ndarray:
    """Correlate an image with every atom of a tree [1]_. It is the adjoint of `synthesise`, not its inverse.

    Parameters
    ----------
    dictionary : Dictionary
        A tree, from `approx_tree` or `load_dictionary`.
    image : array_like
        (height, width). Its values are taken as they are, and its boundaries as circular.

    Returns
    -------
    ndarray
        (m, height, width), of float32.

    Raises
    ------
    ValueError
        With the cause, for input that cannot be used.

    References
    ----------
    .. [1] O. Chabiron, F. Malgouyres, H. Wendt and J.-Y. Tourneret, Optimization of a Fast Transform Structured as a
       Convolutional Tree, 2016. HAL: hal-01258514.

    Examples
    --------
    >>> import csctool, numpy as np
    >>> packets = csctool.approx_tree("wavelet-packet", levels=2)
    >>> image = np.random.default_rng(0).random((48, 64))
    >>> maps = csctool.analyse(packets, image)
    >>> print(maps.shape, np.isclose(np.sum(maps * maps), np.sum(image * csctool.synthesise(packets, maps))))
    (5, 48, 64) True
    """
    from csctool.sparse.tree import transform

    return transform.analyse(_get_tree(dictionary), _check_planes(image, "image", ("height", "width")))


def _get_tree(dictionary: Dictionary) -> Tree:
    if not isinstance(dictionary, Dictionary) or dictionary.tree is None:
        raise InputError("the dictionary must be a tree, as approx_tree makes")
    return dictionary.tree


def _check_planes(values: ArrayLike, name: str, axes: tuple[str, ...]) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "buif" or array.ndim != len(axes):
        raise InputError(f"the {name} must be ({', '.join(axes)}) real numbers, not {array.dtype} of {array.shape}")
    return array
