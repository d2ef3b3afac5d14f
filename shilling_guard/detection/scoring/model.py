"""Sums of small trees, and the file that holds them. `training/` writes it."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import in_blocks, kernel
from shilling_guard.detection.features.family import Values


@dataclass(frozen=True, eq=False)
class Trees:
    """A tree is a weight in log odds, or [feature, bound, the tree at or below it, the tree above it]."""

    features: list[str]
    trees: list[Any]

    def chance(self, values: Values) -> Floats:
        return expit(self.of_rows(np.column_stack([values[name] for name in self.features])))

    def of_rows(self, rows: Floats) -> Floats:
        rows, total = np.ascontiguousarray(rows, np.float32), np.zeros(len(rows))
        in_blocks(lambda a, b: _add_up(rows[a:b], *self._nodes, total[a:b]), len(rows), block=20_000)
        return total

    @cached_property
    def _nodes(self) -> tuple[Ints, Ints, Floats, Ints]:
        """Each tree's root; and each node's feature or -1, its bound or weight, and its first child."""
        waiting, nodes = list(self.trees), []
        for node in waiting:
            if isinstance(node, list):
                nodes.append((self.features.index(node[0]), node[1], len(waiting)))
                waiting += node[2:]
            else:
                nodes.append((-1, node, 0))
        feature, number, child = np.array(nodes).T
        return np.arange(len(self.trees)), feature.astype(np.int32), number.copy(), child.astype(np.int32)


@kernel
def _add_up(rows: Floats, roots: Ints, feature: Ints, number: Floats, child: Ints, total: Floats) -> None:
    for root in roots:
        for row in range(len(rows)):
            node = root
            while feature[node] >= 0:
                node = child[node] + (rows[row, feature[node]] > number[node])
            total[row] += number[node]


class Model(NamedTuple):
    first: Trees  # whether a candidate holds added ratings, before its company is known
    added: Trees  # the same, with its company
    planted: Trees  # if so, whether a member is one of them
    target: Trees  # whether a candidate's ratings were added to move its item, and not as cover
    tied: Trees  # if so, whether something ties their accounts together
    fake: Trees  # whether an account is fake


def read_model(path: Traversable) -> Model:
    parts = json.loads(path.read_text(encoding="utf-8"))
    return Model(**{name: Trees(**part) for name, part in parts.items()})


@cache
def shipped() -> Model:
    return read_model(files(__package__) / "model.json")
