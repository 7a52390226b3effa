"""Dictionary learning."""

from collections import deque
from collections.abc import Iterable
from numbers import Real

import numpy as np

from csctool.dictionary import Dictionary
from csctool.errors import InputError
from csctool.image.scale import Scale
from csctool.pipeline.learning import LearnOptions, start_learning


def learn(
    images: np.ndarray | Iterable[np.ndarray],
    *,
    masks: np.ndarray | Iterable[np.ndarray | None] | None = None,
    method: str = "lobcod",
    atoms: int | None = None,
    size: int | None = None,
    lam: float | None = None,
    iterations: int | None = None,
    colour: bool = False,
    features: str = "pixels",
    normalise: str = "mean",
    boundary: str = "open",
    init: Dictionary | None = None,
    seed: int = 0,
) -> Dictionary:
    """Learn a dictionary from images or 1-D signals.

    Parameters
    ----------
    images : ndarray or iterable of ndarray
        A lone array is one image. Each is (height, width), (height, width, channels) or (N,), of uint8, uint16, or
        floats from 0 to 1.
    masks : ndarray or iterable, optional
        True where a pixel is lost, and so left out. One for all the images; or one for each, None for a whole image.
    method : {"lobcod", "lobcod-batch", "admm", "dual", "bpg"}
        "bpg" learns a patch dictionary [3]_. The others learn convolutional filters: by stochastic or batch LoBCoD
        [1]_, by ADMM [2]_, or in the dual domain.
    atoms : int, optional
        How many. By default 81, or 256 for "bpg", which also adds a constant atom for each channel.
    size : int, optional
        An atom's side. By default, 8.
    lam : float, optional
        The weight of sparsity, in the images' units. By default 20/255 of white, or 25.5/255 for "bpg".
    iterations : int, optional
        At most. By default, the method's own number.
    colour : bool
        Whether to learn atoms with three channels. If not, colour images are made grey.
    features : {"pixels", "hog"}
        "hog" learns on histograms of oriented gradients.
    normalise : {"mean", "contrast", "none"}
        What to remove first: the local mean, the local contrast too, or nothing.
    boundary : {"open", "circular"}
        "circular" wraps the filters round the images, for "admm" and "dual".
    init : Dictionary, optional
        The atoms to continue from. Give the `method`, `features` and `normalise` that they were learned with.
    seed : int
        Of the starting atoms, and of the choice of crops and patches.

    Returns
    -------
    Dictionary
        With `kind`, `atoms`, and in `meta` how it was made.

    Raises
    ------
    ValueError
        With the cause, for input that cannot be used.

    References
    ----------
    .. [1] E. Zisselman, J. Sulam and M. Elad, A Local Block Coordinate Descent Algorithm for the Convolutional Sparse
       Coding Model.
    .. [2] F. Heide, W. Heidrich and G. Wetzstein, Fast and Flexible Convolutional Sparse Coding.
    .. [3] Y. Xu and W. Yin, A Fast Patch-Dictionary Method for Whole Image Recovery.

    Examples
    --------
    >>> import csctool, skimage
    >>> dictionary = csctool.learn(skimage.data.camera()[100:164, 200:264], atoms=8, size=6, iterations=5)
    >>> dictionary.kind, dictionary.atoms.shape
    ('convolutional', (8, 6, 6))
    """
    if not isinstance(images, Iterable) or not isinstance(masks, Iterable | None):
        raise InputError("images must be an array or a list of arrays, and so must masks")
    arrays = [images] if isinstance(images, np.ndarray) else [np.asarray(image) for image in images]
    if masks is None or isinstance(masks, np.ndarray):
        masks = [masks] * len(arrays)
    if len(masks := list(masks)) != len(arrays):
        raise InputError(f"there are {len(arrays)} images but {len(masks)} masks; give None for a whole image")
    if isinstance(lam, Real) and arrays:
        lam = Scale.of_type(arrays[0].dtype).to_working(float(lam))
    options = LearnOptions(
        method=method,
        atoms=atoms,
        size=size,
        lam=lam,
        iterations=iterations,
        colour=colour,
        features=features,
        normalise=normalise,
        boundary=boundary,
        init=init,
        seed=seed,
    )
    return deque(start_learning(list(zip(arrays, masks, strict=True)), options), maxlen=1)[0].dictionary
