import numpy as np
import pytest
from scipy.signal import convolve, convolve2d

import csctool
from csctool.errors import InputError

METHODS = ["lobcod", "admm", "dual"]
SIGNAL = np.random.default_rng(0).normal(size=(14, 15))
FILTERS = np.random.default_rng(1).normal(size=(3, 4, 4))


@pytest.mark.parametrize("method", METHODS)
def test_maps_convolve_to_the_reconstruction_in_every_channel(rng, method):
    signal, filters = rng.normal(size=(12, 13, 2)), rng.normal(size=(3, 4, 4, 2))
    code = csctool.sparse_code(signal, filters, 2, method=method)
    assert code.maps.shape == (3, 15, 16)
    assert code.maps.any()
    for channel in range(2):
        rebuilt = sum(convolve2d(code.maps[k], filters[k, ..., channel], "valid") for k in range(3))
        np.testing.assert_allclose(code.reconstruction[..., channel], rebuilt, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_planted_spikes_are_found_through_a_mask(rng, method):
    filters, maps = rng.normal(size=(2, 15)), np.zeros((2, 214))
    maps[[0, 1, 1], [40, 47, 160]] = 3, -2, 4
    signal = sum(convolve(maps[k], filters[k], "valid") for k in range(2))
    lost = rng.random(200) < 0.2
    code = csctool.sparse_code(np.where(lost, np.nan, signal), filters, 0.1, method=method, mask=lost, tolerance=0.01)
    np.testing.assert_allclose(code.maps, maps, atol=0.05)
    np.testing.assert_allclose(code.reconstruction, signal, atol=0.1)


@pytest.mark.parametrize(("signal_scale", "filter_scale"), [(1e-30, 1), (1e25, 1), (1, 1e-9), (1e9, 1e9)])
def test_any_scale_gives_the_same_code(signal_scale, filter_scale):
    plain = csctool.sparse_code(SIGNAL, FILTERS, 3, tolerance=1e-4)
    lam = 3 * signal_scale * filter_scale
    scaled = csctool.sparse_code(SIGNAL * signal_scale, FILTERS * filter_scale, lam, tolerance=1e-4)
    np.testing.assert_allclose(scaled.maps * (filter_scale / signal_scale), plain.maps, atol=2e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", [{"signal": 0 * SIGNAL}, {"lam": 1e300}, {"mask": np.ones(SIGNAL.shape)}])
def test_nothing_to_code_gives_zeros(method, case):
    assert not csctool.sparse_code(**{"signal": SIGNAL, "filters": FILTERS, "lam": 1} | case, method=method).maps.any()


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ({"method": "omp"}, "no method 'omp'"),
        ({"lam": 0}, "lam must be"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"signal": SIGNAL * 1j}, "real numbers"),
        ({"signal": SIGNAL * np.nan}, "mark them as lost"),
        ({"signal": SIGNAL[:0]}, "signal has shape"),
        ({"signal": SIGNAL[0]}, r"needs \(m, p\)"),
        ({"signal": np.ones((9, 9, 3)), "filters": np.ones((2, 3, 3, 2))}, r"needs \(m, p, p, 3\)"),
        ({"filters": FILTERS * np.inf}, "filters hold NaN"),
        ({"filters": FILTERS * 0}, "all zero"),
        ({"mask": SIGNAL.T > 0}, "must match"),
    ],
)
def test_bad_input_is_explained(case, cause):
    with pytest.raises(InputError, match=cause):
        csctool.sparse_code(**{"signal": SIGNAL, "filters": FILTERS, "lam": 1} | case)


@pytest.mark.parametrize("method", ["lobcod", "admm", "dual"])
def test_maps_that_would_not_fit_in_memory_are_refused(method, monkeypatch):
    monkeypatch.setattr("csctool.runtime.memory.find_free_memory", lambda: 2e7)
    with pytest.raises(ValueError, match=r"the maps would take about 0\.\d GB"):
        csctool.sparse_code(np.zeros((300, 300)), np.ones((100, 2, 2)), 1, method=method).maps.sum()
