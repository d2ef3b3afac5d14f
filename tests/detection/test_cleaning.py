import numpy as np
import pandas as pd
import pytest

from shilling_guard import InputError
from shilling_guard.detection.distrust import Distrust
from shilling_guard.detection.verdict import no_verdict
from shilling_guard.results.cleaning import plan_edits
from shilling_guard.results.rows import change_log, cleaned_frame
from shilling_guard.tables.loading import load_table

FRAME = pd.DataFrame(
    {
        "note": list("abcdefg"),
        "movieId": pd.Categorical(["k", "k", "k", "j", "j", "i", "i"]),
        "userId": np.array([3, 9, 1, 3, 3, 1, 9], dtype=np.int32),
        "stars": pd.array([5, 5, 1, 2, 4, None, None], dtype="Int8"),
    },
    index=[70, 60, 50, 40, 30, 20, 10],
)


def plan(frame=FRAME, repeats="latest", **options):
    """User 9 is flagged, the first row is anomalous, and 2.6 is expected everywhere."""
    table = load_table(frame, repeats=repeats)
    expected = np.full(len(table.rows), 0.4)
    distrust = Distrust(table.users == 9, no_verdict(table.observed.sizes).planted, table.is_guest & False)
    return table, plan_edits(table, distrust, 9.0 * (table.rows == 0), expected, **options)


def cleaned(frame=FRAME, **options):
    return cleaned_frame(*plan(frame, **options))


def test_by_default_an_anomalous_rating_goes_and_none_is_rewritten():
    pd.testing.assert_frame_equal(cleaned(repeats=None), FRAME.loc[[50, 40, 30]])
    pd.testing.assert_frame_equal(cleaned(), FRAME.loc[[50, 30]])


def test_repair_keeps_columns_types_index_and_order():
    before = FRAME.copy()
    expected = FRAME.loc[[70, 50, 30]].assign(stars=pd.array([3, 1, 4], dtype="Int8"))
    pd.testing.assert_frame_equal(cleaned(mode="repair"), expected)
    pd.testing.assert_frame_equal(FRAME, before)


@pytest.mark.parametrize(
    ("options", "stars"),
    [
        ({"round": False}, [2.6, 1, 4]),
        ({"mode": "low-rank"}, [2.6, 2.6, 2.6]),
        ({"mode": "low-rank", "round": True}, [3, 3, 3]),
        ({"mode": "drop"}, [1, 4]),
        ({"keep": [9]}, [3, 5, 1, 4]),
        ({"keep": "9"}, [3, 5, 1, 4]),
        ({"keep": ["09", 77]}, [3, 1, 4]),
        ({"drop": pd.Series([3])}, [1]),
        ({"drop": {1, 3}}, []),
    ],
)
def test_options(options, stars):
    assert cleaned(**{"mode": "repair"} | options)["stars"].tolist() == pytest.approx(stars)


def test_a_table_of_likes_loses_accounts_and_planted_rows_and_gains_no_values():
    likes = FRAME[["userId", "movieId"]][:4]
    pd.testing.assert_frame_equal(cleaned(likes, mode="low-rank"), likes.drop([70, 60]))


def test_a_file_comes_back_with_its_own_columns(tmp_path):
    (tmp_path / "r.csv").write_text("Title\nuserId;movieId;rating;timestamp;x\n007;k;5,0;10;a\n8;k;1,0;20;\n")
    assert cleaned(tmp_path / "r.csv", mode="repair").to_dict("list") == {
        "userId": ["007", "8"],
        "movieId": ["k", "k"],
        "rating": [1, 1],
        "timestamp": [10, 20],
        "x": ["a", ""],
    }


def test_the_log_has_every_change():
    table, edits = plan(mode="repair", drop=[1])
    log = change_log(table, edits, 4 * (table.users == 9))
    assert log.pop("campaign").fillna(0).tolist() == [0, 4, 0, 0, 0, 4]
    assert list(log.columns) == ["line", "user", "item", "action", "reason", "rating", "new_rating"]
    assert log.astype(object).where(log.notna(), None).to_numpy().tolist() == [
        [1, 3, "k", "changed", "anomalous", 5, 3],
        [2, 9, "k", "removed", "flagged", 5, None],
        [3, 1, "k", "removed", "listed", 1, None],
        [4, 3, "j", "removed", "repeated", 2, None],
        [6, 1, "i", "removed", "listed", None, None],
        [7, 9, "i", "removed", "flagged", None, None],
    ]


def test_bad_options():
    with pytest.raises(InputError, match="no cleaning mode 'fix'"):
        plan(mode="fix")
    with pytest.raises(InputError, match="both to keep and to drop: '3'"):
        plan(keep=[3], drop=["3"])
