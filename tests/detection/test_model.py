"""The shipped model agrees with the code, and is applied as its file reads."""

import numpy as np
import pytest

from shilling_guard.detection.features.account import ACCOUNT
from shilling_guard.detection.scoring.model import Model, shipped
from shilling_guard.detection.scoring.steps import FEATURES


def weight_of(tree, values):
    while isinstance(tree, list):
        name, bound, below, above = tree
        tree = above if values[name] > bound else below
    return tree


def test_the_file_was_fitted_on_the_features_that_the_code_has():
    """If this fails, refit as docs/training.md says."""
    assert {name: part.features for name, part in shipped()._asdict().items()} == FEATURES


@pytest.mark.parametrize("name", Model._fields)
def test_the_kernel_adds_up_the_trees_in_the_file(name):
    part = getattr(shipped(), name)
    rows = np.random.default_rng(0).standard_cauchy((20, len(part.features))).astype(np.float32)
    cases = [dict(zip(part.features, row.tolist(), strict=True)) for row in rows]
    plain = [sum(weight_of(tree, case) for tree in part.trees) for case in cases]
    assert part.of_rows(rows) == pytest.approx(plain)


def test_more_evidence_never_lowers_a_score():
    rows = np.random.default_rng(1).normal(1, 3, (300, len(ACCOUNT)))
    before = shipped().fake.of_rows(rows)
    for step, (name, feature) in zip(np.eye(len(ACCOUNT)), ACCOUNT.items(), strict=True):
        assert (feature.direction * (shipped().fake.of_rows(rows + step) - before) > -1e-9).all(), name
