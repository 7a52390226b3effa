"""Each instruction against NumPy. `make test` runs this file a second time with bounds checks."""

import numpy as np
import pytest

from csctool.runtime import simd
from csctool.runtime.compiled import CHECKS_BOUNDS, compiled, inner
from csctool.runtime.simd import LANES, load, splat, splat_at, store, zeros_with_slack

checked = pytest.mark.skipif(not CHECKS_BOUNDS, reason="needs CSCTOOL_CHECK_BOUNDS=1")


@compiled
def apply_each(values, out):
    a, b, c = load(values, 0), load(values, LANES), load(values, 2 * LANES)
    results = (
        a + b, a - b, a * b, a / b, simd.fma(a, b, c), simd.root(simd.magnitude(a)), simd.larger(a, b),
        simd.smaller(a, b), simd.where_positive(a, b, c), splat(simd.total(a)), splat_at(values, 5),
    )  # fmt: skip
    for row, result in enumerate(results):
        store(out, row * LANES, result)


@inner
def load_in_a_helper(values, offset):
    return load(values, offset)


@compiled
def touch(values, offset, how):
    if how == 0:
        return simd.total(load_in_a_helper(values, offset))
    if how == 1:
        store(values, offset, splat(1))
    elif how == 2:
        return simd.total(splat_at(values, offset))
    elif how == 3:
        simd.transpose_block(values, LANES, 0, offset)
    else:
        return values[offset]
    return np.float32(0)


def test_instructions_equal_numpy(rng):
    a, b, c = values = rng.standard_normal((3, LANES), np.float32)
    expected = [a + b, a - b, a * b, a / b, a * b + c, np.sqrt(abs(a)), np.maximum(a, b), np.minimum(a, b)]
    expected += [np.where(a > 0, b, c), np.full(LANES, a.sum()), np.full(LANES, a[5])]
    out = np.zeros((len(expected), LANES), np.float32)
    apply_each(values, out)
    np.testing.assert_allclose(out, expected, atol=1e-5)


def test_a_block_is_transposed():
    values = np.arange(128, dtype=np.float32)
    touch(values, 64, 3)
    np.testing.assert_array_equal(values[64:].reshape(8, 8), np.arange(64).reshape(8, 8).T)


@checked
@pytest.mark.parametrize(("how", "last"), [(0, 120), (1, 120), (2, 127), (3, 64), (4, 127)])
def test_the_first_offset_past_either_end_is_refused(how, last):
    values = np.zeros(384, np.float32)[128:256]  # A check that failed to refuse would do no harm.
    touch(values, 0, how)
    touch(values, last, how)
    for offset in (last + 1, -129 if how == 4 else -1):
        with pytest.raises(IndexError):
            touch(values, offset, how)


@checked
def test_slack_allows_one_more_vector():
    values = zeros_with_slack((20,))
    assert touch(values, 20, 0) == 0
    with pytest.raises(IndexError):
        touch(values, 21, 0)
    with pytest.raises(IndexError):
        touch(values[:-1], 12, 0)


@compiled
def _wide_sums(values, out):
    doubled = simd.fma(simd.load_wide(values, 1), simd.splat_wide(2.0), simd.splat_wide_at(values, 0))
    store(out, 0, simd.larger(doubled - simd.load_wide(values, 0), simd.splat_wide(0.0)))


def test_wide_vectors_use_the_same_instructions(rng):
    values, out = rng.standard_normal(17, np.float32), np.zeros(16, np.float32)
    _wide_sums(values, out)
    np.testing.assert_allclose(out, np.maximum(2 * values[1:] + values[0] - values[:-1], 0), atol=1e-6)


@compiled
def _add_in_both_widths(values, out):
    narrow, wide = splat(0.0), simd.splat_wide(0.0)
    store(out, 0, simd.load_like(wide, values, 1) + simd.splat_like(wide, values, 0))
    store(out, 16, simd.load_like(narrow, values, 1) + simd.splat_like(narrow, values, 0))


def test_a_model_sets_the_width(rng):
    values, out = rng.standard_normal(17, np.float32), np.zeros(32, np.float32)
    _add_in_both_widths(values, out)
    np.testing.assert_array_equal(out, np.r_[values[1:] + values[0], values[1:9] + values[0], np.zeros(8)])
