"""Which polynomials a basis holds, and the fewest products of them from which its Gram matrix follows."""

import itertools
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from harness.arrays import Array

Monomial = tuple[int, ...]  # its variables in rising order, each as often as its power

# Searching for repeated products takes a time that grows like the cube of the size.
_LARGEST_SEARCH = 320
_TILE = (3, 4)


class Monomials:
    """A set by rising degree that holds every divisor of its members, and so starts with 1 and the variables."""

    def __init__(self, members: list[Monomial]) -> None:
        self.members = sorted(members, key=len)
        self.size, self.degree = len(members), len(self.members[-1])
        self.variables = sum(len(member) == 1 for member in members)

    @cached_property
    def recipe(self) -> Array:
        """For each member after 1: its last variable, and the members without it once and twice (or −1)."""
        position = {member: i for i, member in enumerate(self.members)}
        rows = [(m[-1], position[m[:-1]], position[m[:-2]] if m.count(m[-1]) > 1 else -1) for m in self.members[1:]]
        return np.array(rows, dtype=np.int64).reshape(-1, 3)

    @cached_property
    def exponents(self) -> Array:
        """(size, variables)"""
        return np.array([np.bincount(np.array(m, dtype=int), minlength=self.variables) for m in self.members])

    @cached_property
    def all_pairs(self) -> tuple[Array, Array]:
        """Tiles of 3 by 4 members that hold every pair, and for each pair its place among the tiles' products."""
        corners = np.array([(i, j) for j in range(0, self.size, 4) for i in range(0, min(j + 4, self.size), 3)])
        tiles = np.minimum(np.hstack([corners[:, :1] + np.arange(3), corners[:, 1:] + np.arange(4)]), self.size - 1)
        index = np.arange(self.size)
        return tiles, _places(tiles, np.minimum.outer(index, index) * self.size + np.maximum.outer(index, index))

    @cached_property
    def distinct_pairs(self) -> tuple[Array, Array]:
        """The same for plain powers, where x² · y² and x y · x y need only one sum between them."""
        if self.degree < 2 or self.size > _LARGEST_SEARCH:
            return self.all_pairs
        names: dict[Monomial, int] = {}
        products = np.array(
            [[names.setdefault(tuple(sorted(a + b)), len(names)) for b in self.members] for a in self.members]
        )
        tiles = np.array(list(_cover(products)))
        return (tiles, _places(tiles, products)) if len(tiles) < len(self.all_pairs[0]) else self.all_pairs


@lru_cache(maxsize=64)
def by_total_degree(variables: int, size: int) -> Monomials:
    """The first `size` monomials."""
    by_degree = (itertools.combinations_with_replacement(range(variables), k) for k in itertools.count())
    return Monomials(list(itertools.islice(itertools.chain.from_iterable(by_degree), size)))


@lru_cache(maxsize=64)
def around_terminal(n: int, d: int, size: int) -> Monomials:
    """The first `size` members of the `terminal_layers`."""
    return Monomials(list(itertools.islice(itertools.chain.from_iterable(terminal_layers(n, d)), size)))


def terminal_layers(n: int, d: int) -> Iterator[list[Monomial]]:
    """The variables are the n components of g, the greatest and the least component of x, and the d of x.

    First come the powers up to 4 of all but x; then x; and then each time two more powers, and products with g^k.
    """
    summaries = range(n + 2)
    yield [(), *((i,) * power for power in range(1, 5) for i in summaries)]
    yield [(n + 2 + j,) for j in range(d)]
    for k in itertools.count(1):
        powers = [(i,) * power for power in (2 * k + 3, 2 * k + 4) for i in summaries]
        yield powers + [(*(i,) * k, n + j) for j in range(2 + d) for i in range(n)]


def _places(tiles: Array, products: Array) -> Array:
    computed = products[tiles[:, :3, None], tiles[:, None, 3:]].reshape(-1)
    place = np.zeros(products.max() + 1, dtype=np.intp)
    place[computed] = np.arange(len(computed))
    return place[products]


def _cover(products: Array) -> Iterator[list[int]]:
    """Greedily: a tile starts at the missing product with the fewest factorings, and grows by what adds most."""
    worth = 1 + 1 / np.bincount(products.reshape(-1))
    first_seen = np.unique(products, return_index=True)[1]
    while worth.any():
        sides = [[int(i)] for i in np.unravel_index(first_seen[worth.argmax()], products.shape)]
        worth[products[sides[0][0], sides[1][0]]] = 0
        for turn in range(1, sum(_TILE) - 1):
            growing, other = sides[turn % 2], sides[1 - turn % 2]
            growing.append(int(worth[products[other]].sum(axis=0).argmax()))
            worth[products[other, growing[-1]]] = 0
        yield sides[0] + sides[1]
