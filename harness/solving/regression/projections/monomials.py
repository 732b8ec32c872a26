"""Which polynomials a basis holds."""

import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from harness.arrays import Array
from harness.solving.regression.projections.tiling import Tiling, tile_distinct_products, tile_upper_triangle

# The numbers of its variables in rising order, each as often as its power: x0² x2 is (0, 0, 2), and 1 is ().
Monomial = tuple[int, ...]

# Searching for repeated products takes a time that grows like the cube of the size.
_LARGEST_SEARCH = 320


class Monomials:
    """A set of monomials by rising degree. It holds every divisor of its members, so it starts with 1, x0, x1, ..."""

    def __init__(self, members: list[Monomial]) -> None:
        self.members = sorted(members, key=len)
        self.size = len(members)
        self.degree = len(self.members[-1])
        self.variables = sum(len(member) == 1 for member in members)

    @cached_property
    def recipe(self) -> Array:
        """How to build each member after 1 from earlier ones, by a three-term recurrence in its last variable.

        A row holds that variable, the position of the member with one power of it less, and the position of the
        member with two powers less, or −1 if there is none.
        """
        position = {member: i for i, member in enumerate(self.members)}
        rows = []
        for member in self.members[1:]:
            variable = member[-1]
            one_less = position[member[:-1]]
            two_less = -1
            if member.count(variable) > 1:
                two_less = position[member[:-2]]
            rows.append((variable, one_less, two_less))
        return np.array(rows, dtype=np.int64).reshape(-1, 3)

    @cached_property
    def exponents(self) -> Array:
        """The power of each variable in each member, of shape (size, variables)."""
        rows = [np.bincount(np.array(member, dtype=int), minlength=self.variables) for member in self.members]
        return np.array(rows)

    @cached_property
    def all_pairs(self) -> Tiling:
        """The tiles for the Gram matrix of any functions."""
        return tile_upper_triangle(self.size)

    @cached_property
    def distinct_pairs(self) -> Tiling:
        """The tiles for the Gram matrix of plain powers. They are fewer, as x² · y² and x y · x y share one sum."""
        if self.degree < 2 or self.size > _LARGEST_SEARCH:
            return self.all_pairs
        tiling = tile_distinct_products(self._product_labels())
        if len(tiling.tiles) < len(self.all_pairs.tiles):
            return tiling
        return self.all_pairs

    def _product_labels(self) -> Array:
        """A number for each pair of members, which is the same for pairs that have the same product."""
        label_of: dict[Monomial, int] = {}
        labels = []
        for left in self.members:
            products = [tuple(sorted(left + right)) for right in self.members]
            labels.append([label_of.setdefault(product, len(label_of)) for product in products])
        return np.array(labels)


@lru_cache(maxsize=64)
def by_total_degree(variables: int, size: int) -> Monomials:
    """The first `size` monomials in that many variables, by rising total degree."""
    layers = (itertools.combinations_with_replacement(range(variables), degree) for degree in itertools.count())
    return _first(size, layers)


@lru_cache(maxsize=64)
def around_terminal(n: int, d: int, size: int) -> Monomials:
    """The first `size` members of the `terminal_layers`."""
    return _first(size, terminal_layers(n, d))


def _first(size: int, layers: Iterable[Iterable[Monomial]]) -> Monomials:
    members = itertools.chain.from_iterable(layers)
    return Monomials(list(itertools.islice(members, size)))


def terminal_layers(n: int, d: int) -> Iterator[list[Monomial]]:
    """The monomials of the `terminal` family, layer by layer without end. A layer's size is linear in d.

    The variables are, in this order, the n components of g(x), the greatest and the least component of x, and the d
    components of x. All but the last d are called summaries here.
    """
    of_terminal = range(n)
    summaries = range(n + 2)
    of_state = range(n + 2, n + 2 + d)

    def powers_of_summaries(powers: Iterable[int]) -> list[Monomial]:
        return [(variable,) * power for power, variable in itertools.product(powers, summaries)]

    yield [(), *powers_of_summaries([1, 2, 3, 4])]
    yield [(variable,) for variable in of_state]
    # Each further layer has two more powers, and the products of g^k with the variables that are not g.
    for k in itertools.count(1):
        layer = powers_of_summaries([2 * k + 3, 2 * k + 4])
        for other, component in itertools.product(range(n, n + 2 + d), of_terminal):
            layer.append((component,) * k + (other,))
        yield layer
