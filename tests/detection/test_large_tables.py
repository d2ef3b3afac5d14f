"""What a table of millions needs, tried on a small one with a smaller sample."""

import numpy as np
import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.detection import columns as columns_module
from shilling_guard.detection import sampling
from shilling_guard.detection.columns import LocalColumns, item_blocks
from shilling_guard.detection.profiles.evidence import KINDS
from shilling_guard.detection.profiles.twins import with_twins
from shilling_guard.detection.profiles.weighing import weigh_accounts
from shilling_guard.detection.ratings import Ratings, joined, ratings_of
from shilling_guard.evaluation import inject
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.tables.loading import load_table


def test_a_generated_shop_has_a_shops_shape():
    ratings = generate(50_000, shop=True)
    sizes, stars = ratings["user"].value_counts(), ratings["rating"].value_counts()
    assert len(ratings.drop_duplicates(["user", "item"])) == 50_000
    assert (sizes <= 2).mean() > 0.7
    assert stars[5] > stars[4] > stars[1] > stars[2]


def test_copies_and_their_sources_join_the_sample(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_RATINGS", 100_000)
    attack = inject(generate(200_000, seed=1), attack="copy", size=30, seed=1)
    table = load_table(attack.ratings)
    observed, copies = table.observed, np.flatnonzero(table.users.isin(attack.accounts))
    sample = with_twins(np.arange(50), LocalColumns(observed), observed.popularity)
    assert sample[:50].tolist() == list(range(50))
    assert len(set(sample)) == len(sample) < 150

    def items(user):
        return set(observed.take(np.array([user])).item)

    met = [any(len(items(copy) ^ items(other)) <= 1 for other in sample if other != copy) for copy in copies]
    assert np.mean(met) > 0.9


def test_values_are_held_against_the_whole_tables_item_means_however_thin_the_sample():
    """Against a thin sample's means, some items' low raters look made up, and are taken for a surge."""
    observed = load_table(generate(60_000, seed=1, shop=True)).observed
    everyone, rng = np.arange(observed.n_users), np.random.default_rng(0)
    whole, thin = (
        weigh_accounts(LocalColumns(observed), sample, rng).evidence[observed.sizes >= 10]
        for sample in (everyone, everyone[::20])
    )
    for kind in map(KINDS.index, ("quality", "slope")):
        assert np.corrcoef(whole[:, kind], thin[:, kind])[0, 1] > 0.99


def test_findings_do_not_depend_on_the_blocks_that_items_are_weighed_in(shop, monkeypatch):
    ratings = inject(shop, attack="broker", seed=1).ratings
    whole = sg.detect(ratings)
    monkeypatch.setattr(columns_module, "_CELLS_PER_BLOCK", 1000)
    monkeypatch.setattr(columns_module, "_FEW_CELLS", 0)
    monkeypatch.setattr("shilling_guard.detection.windows.surprise._WINDOWS_AT_ONCE", 100)
    parts = sg.detect(ratings)
    assert len(whole.campaigns) > 10
    pd.testing.assert_frame_equal(parts.campaigns, whole.campaigns)
    pd.testing.assert_frame_equal(parts.events, whole.events)


@pytest.mark.parametrize("timed", [True, False])
def test_blocks_of_items_hold_each_rating_once_and_in_order(shop, timed, monkeypatch):
    monkeypatch.setattr(columns_module, "_CELLS_PER_BLOCK", 1000)
    monkeypatch.setattr(columns_module, "_FEW_CELLS", 0)
    observed = load_table(shop if timed else shop.drop(columns="timestamp")).observed
    columns, plain = LocalColumns(observed), ratings_of(observed, np.arange(observed.n_users)).in_item_order()
    blocks, some = columns.by_item(lambda ratings: ratings), np.array([0, 7, 30])
    assert len(blocks) > 5
    assert sum(len(set(block.item)) for block in blocks) == observed.n_items
    np.testing.assert_equal(Ratings(*joined(blocks)), plain)
    np.testing.assert_equal(item_blocks(plain), blocks)
    for _ in range(2):  # From the item order, and then without it.
        np.testing.assert_equal(columns.on_items(some), plain.where(np.isin(plain.item, some)))
        columns.release()


def test_sums_by_item_are_the_same_in_pieces(shop, monkeypatch):
    monkeypatch.setattr("shilling_guard.core.observed._AT_ONCE", 1000)
    observed = load_table(shop).observed
    np.testing.assert_equal(observed.item_sums(observed.value), np.bincount(observed.item, observed.value))
