"""Findings with a verdict of the test's own choosing, so that the page is tested apart from the detector."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from shilling_guard.detection import decide
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.distrust import Planted
from shilling_guard.detection.dossier import gather_dossier
from shilling_guard.detection.options import Options
from shilling_guard.detection.profiles.by_account import ByAccount
from shilling_guard.detection.profiles.evidence import KINDS
from shilling_guard.detection.verdict import Targets, no_verdict
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.guard.detect import examine
from shilling_guard.tables.loading import load_table
from tests.report import browsing


@pytest.fixture(scope="package")
def genuine():
    return generate(6_000, n_users=200, seed=3)


@pytest.fixture(scope="package")
def stage(genuine):
    template = examine(load_table(genuine), Options())

    def stage(frame, *campaigns, **reading):
        """Each campaign is (user ids, target ids, kind). All push."""
        table = load_table(frame, **reading)
        observed, n_users = table.observed, len(table.users)
        rng = np.random.default_rng(0)
        score, flagged = rng.uniform(0, 0.4, n_users), np.zeros(n_users, bool)
        campaign, aim = np.zeros(n_users, int), np.full(n_users, -1)
        aims, planted = [], np.zeros(len(observed.item), bool)
        for number, (user_ids, item_ids, kind) in enumerate(campaigns, 1):
            is_fake = kind == "fake accounts"
            users = table.users.get_indexer(pd.Index(list(user_ids), tupleize_cols=False))
            campaign[users], flagged[users], aim[users] = number, is_fake, len(aims) if len(item_ids) else -1
            if is_fake:
                score[users] = np.linspace(0.99, 0.75, len(users))
            for item in table.items.get_indexer(item_ids):
                starts, cells = observed.by_item
                cells = cells[starts[item] : starts[item + 1]]
                theirs, value = campaign[observed.user[cells]] == number, observed.value[cells]
                without = np.nan if theirs.all() else value[~theirs].mean()
                means, period = (value.mean(), without), (np.nan, np.nan)
                aims.append(
                    (number, item, True, theirs.sum(), *means, *period, decide.KINDS.index(kind), 0.876)
                )
                planted[cells[theirs]] = not is_fake
        keys = (observed.user.astype(np.int64) * observed.n_items + observed.item)[planted]
        evidence = ByAccount(np.arange(n_users), rng.normal(size=(n_users, len(KINDS))))
        verdict = replace(
            no_verdict(observed.sizes),
            score=score,
            flagged=flagged,
            campaign=campaign,
            target=aim,
            targets=Targets(*map(np.array, zip(*aims, strict=True)), np.full((len(aims), 1), -1))
            if aims
            else template.verdict.targets.where([]),
            planted=Planted(keys, campaign[observed.user[planted]], keys * 0.0, keys * 0.0),
            evidence=evidence,
            scores=evidence,
            sizes=observed.sizes,
        )
        odd = 3.0 + np.arange(len(planted)) / len(planted)
        anomaly_score = odd * (planted | (np.arange(len(planted)) % 97 == 0)) * ~flagged[observed.user]
        expected = np.full(len(planted), 0.5)
        return replace(
            template,
            table=table,
            verdict=verdict,
            dossier=gather_dossier(verdict, LocalColumns(observed)),
            expected=expected,
            anomaly_score=anomaly_score,
        )

    return stage


@pytest.fixture(scope="package")
def pushed(genuine):
    """Accounts 1 to 30 give item 9999 five stars within half an hour; 31 to 40 give it two over ten years."""
    times = [1_600_000_000 + 60 * user for user in range(30)] + [
        1_300_000_000 + n * 31_000_000 for n in range(10)
    ]
    rows = pd.DataFrame(
        {"user": range(1, 41), "item": 9999, "rating": [5] * 30 + [2] * 10, "timestamp": times}
    )
    return pd.concat([genuine, rows], ignore_index=True)


@pytest.fixture(scope="package")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="package", params=[browsing.chromium, browsing.firefox], ids=["chromium", "firefox"])
def browser(request, downloads):
    with request.param(downloads) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    def visit(path):
        browsing.resize(browser, 1200)
        browser.get(path.as_uri())
        return browser

    yield visit
    browser.execute_script("localStorage.clear()")
    # No script error, and nothing that the page's policy had to block.
    assert browser.name == "firefox" or browser.get_log("browser") == []
