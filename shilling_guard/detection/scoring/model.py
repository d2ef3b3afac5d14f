"""Sums of small trees, and the file that holds them. `training/` writes it."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import in_blocks, kernel
from shilling_guard.detection.features.family import Values

_IN_CACHE = 128  # rows


@dataclass(frozen=True, eq=False)
class Trees:
    """A tree is a weight in log odds, or [feature, bound, the tree at or below it, the tree above it]."""

    features: list[str]
    trees: list[Any]

    def chance(self, values: Values) -> Floats:
        return expit(self.of_rows(np.column_stack([values[name] for name in self.features])))

    def of_rows(self, rows: Floats) -> Floats:
        total = np.zeros(len(rows))

        def fill(start: int, stop: int) -> None:
            some, at = np.ascontiguousarray(rows[start:stop], np.float32), np.empty(_IN_CACHE, np.uint32)
            _add_up(some, *self._nodes, at, total[start:stop])

        in_blocks(fill, len(rows), block=4096)
        return total

    @cached_property
    def _nodes(self) -> tuple[Ints, Ints, Floats, Ints, Floats]:
        """Each tree's depth; and each node's feature, bound, first child and weight. Roots come first."""
        waiting, depths = [(node, tree, 0) for tree, node in enumerate(self.trees)], [0] * len(self.trees)
        nodes: list[tuple[int, float, int, float]] = []
        for node, tree, depth in waiting:
            if isinstance(node, list):
                nodes.append((self.features.index(node[0]), node[1], len(waiting), 0))
                waiting += [(child, tree, depth + 1) for child in node[2:]]
            else:  # A leaf leads to itself, so that every row takes the same number of steps.
                nodes.append((0, np.inf, len(nodes), node))
            depths[tree] = depth
        feature, bound, child, weight = np.array(nodes).T.copy()
        return np.array(depths), feature.astype(np.uint32), bound, child.astype(np.uint32), weight


@kernel
def _add_up(
    rows: Floats,
    depths: Ints,
    feature: Ints,
    bound: Floats,
    child: Ints,
    weight: Floats,
    at: Ints,
    total: Floats,
) -> None:
    for first in range(0, len(rows), _IN_CACHE):
        some = rows[first : first + _IN_CACHE]
        for tree in range(len(depths)):
            for row in range(len(some)):
                at[row] = tree
            for _ in range(depths[tree]):
                for row in range(len(some)):
                    node = at[row]
                    at[row] = child[node] + (some[row, feature[node]] > bound[node])
            for row in range(len(some)):
                total[first + row] += weight[at[row]]


class Model(NamedTuple):
    first: Trees  # whether a candidate holds added ratings, before its company is known
    planted: Trees  # if so, whether a member is one of them
    added: Trees  # the same as the first, with all that is known of its accounts
    aimed: Trees  # if so, whether they were added to move its item, and not as cover
    tied: Trees  # if so, whether something ties their accounts together
    fake: Trees  # whether an account is fake
    shared: Trees  # whether a tie in the site's own columns marks added ratings


def parse_model(text: bytes | str) -> Model:
    return Model(**{name: Trees(**part) for name, part in json.loads(text).items()})


@cache
def shipped() -> Model:
    return parse_model((files(__package__) / "model.json").read_bytes())
