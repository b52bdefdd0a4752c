import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from episweep.kernels.primitives.sifting import sift

WORDS = st.integers(0, 9) | st.integers(2**32 - 3, 2**32 - 1)


@njit
def _sift(values, count, low, high, found, end):
    return sift(values, count, (low, high), found, end)


@given(st.lists(st.tuples(*[WORDS] * 8), max_size=5), WORDS, WORDS, st.integers(0, 3))
def test_it_appends_the_indices_of_the_values_between_its_bounds(eights, one, other, first):
    values, (low, high) = np.array(eights, np.uint32).ravel(), sorted((one, other))
    found = np.full(len(values) + first + 8, 999, np.uint16)
    end = _sift(values, len(values), low, high, found, first)
    expected = np.flatnonzero((low <= values) & (values < high))
    assert found[:end].tolist() == [999] * first + expected.tolist()
