import numpy as np

from episweep.kernels.jit import routine
from episweep.kernels.lanes import LANES, lane_array, load, spread, store


@routine
def _arithmetic(given, result):
    a, b = load(given, (0, 1)), load(given, (1, 2))
    store(result, (), abs(a * b - spread(0.1)) + a / b)


def test_lanes_round_as_lone_floats_do_and_a_quotient_by_zero_is_zero():
    given, result = lane_array(2, 3), lane_array()
    given[:] = np.random.default_rng(0).normal(size=(2, 3, LANES))
    a, b = given[0, 1], given[1, 2]
    b[3] = 0
    _arithmetic(given, result)
    quotient = np.divide(a, b, out=np.zeros(LANES), where=b != 0)
    np.testing.assert_array_equal(result, np.abs(a * b - 0.1) + quotient)
    assert given.ctypes.data % 64 == 0
