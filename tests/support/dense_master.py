"""The master equation at its most obvious, for tiny cases: tuples, dictionaries, dense matrices.

It shares no code with the engines. States are single letters, and reactions map a pair of strings,
such as ("IS", "II"), to a rate.
"""

import itertools
import math

import numpy as np
from scipy import linalg


def spelled(reactions):
    """Reactions as a spec writes them."""
    return {f"{' + '.join(a)} -> {' + '.join(b)}": rate for (a, b), rate in reactions.items()}


def lattice_bonds(rows, columns, periodic):
    """Ordered pairs of neighbouring sites."""
    for y, x in itertools.product(range(rows), range(columns)):
        for v, u in [(y + 1, x), (y - 1, x), (y, x + 1), (y, x - 1)]:
            if periodic or (0 <= v < rows and 0 <= u < columns):
                yield y * columns + x, v % rows * columns + u % columns


class DenseMaster:
    """Named people on a graph. With no `bonds`, each meets all the others."""

    def __init__(self, states, people, bonds=None):
        self.states, self.people = states, people
        self.bonds = list(bonds or itertools.permutations(range(people), 2))
        self.words = ["".join(word) for word in itertools.product(states, repeat=people)]
        self.index = {word: i for i, word in enumerate(self.words)}
        self.counts = np.array([[word.count(state) for state in states] for word in self.words])

    def scattered(self, counts):
        fits = (self.counts == counts).all(axis=1)
        return fits / fits.sum()

    def arranged(self, word):
        return np.eye(len(self.words))[self.index[word]]

    def generator(self, reactions):
        matrix = np.zeros((len(self.words),) * 2)
        for word, ((before, after), rate) in itertools.product(self.words, reactions.items()):
            for sites in self.bonds if len(before) == 2 else zip(range(self.people)):
                if "".join(word[site] for site in sites) == before:
                    changed = dict(enumerate(word)) | dict(zip(sites, after, strict=True))
                    matrix[self.index[word], self.index["".join(changed.values())]] += rate
        return matrix - np.diag(matrix.sum(axis=1))

    def evolve(self, distribution, reactions, duration):
        return distribution @ linalg.expm(self.generator(reactions) * duration)

    def move(self, distribution, sources, to, share):
        one = np.eye(len(self.states))
        for source in map(self.states.index, sources):
            one[source, source], one[source, self.states.index(to)] = 1 - share, share
        everyone = np.ones((1, 1))
        for _ in range(self.people):
            everyone = np.kron(everyone, one)
        return distribution @ everyone

    def alive(self, infected):
        return np.array([any(state in word for state in infected) for word in self.words])

    def moments(self, distribution):
        """The mean and standard deviation of the fractions."""
        mean = distribution @ self.counts
        spread = np.sqrt(np.abs(distribution @ (self.counts - mean) ** 2))
        return mean / self.people, spread / self.people

    def conditioned(self, distribution, reactions, infected):
        """The distribution after 2**30 units of time without extinction, and its lifetime."""
        alive = self.alive(infected)
        generator = self.generator(reactions)
        inside = generator[np.ix_(alive, alive)]
        fastest = 2 * np.abs(inside).max()
        matrix = np.eye(alive.sum()) + inside / fastest
        # Rows that the start cannot reach might outlast the others, and push them into underflow.
        reached = distribution[alive] > 0
        for _ in range(len(matrix)):
            reached = reached @ matrix > 0
        matrix *= reached[:, None]
        for _ in range(30 + math.ceil(math.log2(fastest))):
            matrix = matrix @ matrix
            matrix /= matrix.max()
        limit = np.zeros(len(alive))
        limit[alive] = distribution[alive] @ matrix
        limit /= limit.sum()
        return limit, 1 / (limit @ generator[:, ~alive]).sum()
