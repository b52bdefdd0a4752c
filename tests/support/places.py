"""Counts of the places where a step can fire, from the states and the bonds alone.

Each is (state, state + 1): ordered pairs of neighbours, by weight; in the last column, sites.
"""

import functools

import numba
import numpy as np
from scipy import sparse

from episweep.model.geometry import GEOMETRIES

_WORD = np.dtype("<u8")


def on_graph(matrix):
    """The function of the states that counts them, for a matrix of weights from row to column."""
    mirrored = (matrix != matrix.T).nnz == 0
    edges = sparse.coo_array(sparse.triu(matrix) if mirrored else matrix)
    sources, targets = np.array(edges.coords, np.uint32)
    return lambda states: _along_edges(states, sources, targets, edges.data, mirrored)


@numba.njit
def _along_edges(states, sources, targets, weights, mirrored):
    pairs = np.zeros((8, 16))  # Several tallies, so that none waits for the last.
    for edge in range(len(weights)):
        pair = np.uint64(4 * states[sources[edge]] + states[targets[edge]])
        pairs[edge & 7, pair] += weights[edge]
    found = np.zeros((4, 5))
    for one in range(4):
        for other in range(4):
            for tally in pairs:
                found[one, other] += tally[4 * one + other] + mirrored * tally[4 * other + one]
        number = np.int32(0)
        for node in range(len(states)):
            number = np.int32(number + (states[node] == one))
        found[one, 4] = number
    return found


@functools.lru_cache(maxsize=1)
def on_lattice(geometry, shape, periodic):
    """The same for a lattice, 64 bonds at a time: those whose ends lie equally far apart."""
    first, second = np.sort(GEOMETRIES[geometry].bonds(*shape, periodic), axis=1).T
    keys, group = np.unique((second - first) << 32 | first >> 6, return_inverse=True)
    masks = np.zeros(len(keys), _WORD)
    np.bitwise_or.at(masks, group, np.uint64(1) << (first & 63).astype(_WORD))
    words, gaps = (keys & 0xFFFFFFFF).astype(_WORD), (keys >> 32).astype(_WORD)
    planes, ends = np.zeros((2, np.prod(shape) // 64 + 2), _WORD), np.zeros((4, len(keys)), _WORD)

    def count(sites):
        for bit, plane in zip((1, 2), planes.view(np.uint8), strict=True):
            plane[: (sites.size + 7) // 8] = np.packbits(sites & bit, bitorder="little")
        found = _along_words(planes[0], planes[1], words, gaps, masks, ends)
        found[0, 4] -= 64 * planes.shape[1] - sites.size
        return found

    return count


@numba.extending.intrinsic
def _ones(_, word):
    return numba.int64(numba.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


@numba.njit(inline="always")
def _from_bit(plane, word, bit):
    one = np.uint64(1)
    return plane[word] >> bit | plane[word + one] << one << np.uint64(63) - bit


@numba.njit
def _along_words(low, high, words, gaps, masks, ends):
    """`low` and `high` hold the two bits of each site's state. `ends` is scratch."""
    for index in range(len(words)):
        word, gap = words[index], gaps[index]
        far, bit = word + (gap >> np.uint64(6)), gap & np.uint64(63)
        ends[0, index], ends[1, index] = low[word], high[word]
        ends[2, index], ends[3, index] = _from_bit(low, far, bit), _from_bit(high, far, bit)
    found = np.zeros((4, 5), np.int64)
    for one in range(4):
        for other in range(4):
            (a, b), (c, d), number = _flips(one), _flips(other), 0
            for index in range(len(words)):
                here = (ends[0, index] ^ a) & (ends[1, index] ^ b)
                number += _ones(masks[index] & here & (ends[2, index] ^ c) & (ends[3, index] ^ d))
            found[one, other] += number
            found[other, one] += number
        number = 0
        for word in range(len(low)):
            number += _ones((low[word] ^ a) & (high[word] ^ b))
        found[one, 4] = number
    return found


@numba.njit(inline="always")
def _flips(state):
    """What turns each of the two bits of a site in that state into 1."""
    return np.uint64((state & 1) - 1), np.uint64((state >> 1) - 1)
