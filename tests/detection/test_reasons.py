"""Each statement in a reason is counted again from the table."""

import re

import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.evaluation import inject

N, DATE = r"([\d,.]+)", r"(\d{4}-\d\d-\d\d)"
LIKE = rf"{N}( or more| or less)?"
FINDINGS = r"the account may be a real one, so only .* set aside|it is one of .* with no known target"


class Clerk:
    """Each method checks one kind of statement, which its docstring matches."""

    def __init__(self, ratings, result):
        self.all = ratings.assign(day=pd.to_datetime(ratings["timestamp"], unit="s").dt.strftime("%Y-%m-%d"))
        self.result, self.seen = result, set()
        self.kinds = {
            rf"gave item {N} a rating of {N} on {DATE}": self.act,
            rf"(?:from|on) {DATE}(?: to {DATE})?, {N} of the item's {N} ratings were {LIKE}, "
            rf"against {N} of its other {N}": self.period,
            rf"{N} of the item's {N} ratings are {LIKE}": self.overall,
            rf"it rated {N} of the campaign's {N} targets": self.company,
            rf"it has {N} ratings?, (?:all on|on|from) {DATE}(?: to {DATE})?": self.history,
            rf"it shares (?:only )?{N} of its {N} items with .*account {N}, which has {N}": self.neighbour,
            rf"none of its ratings is (under|over) {N}": self.bound,
            rf"{N} of its {N} ratings are {N} or {N}": self.ends,
            rf"half of its items have at most {N} raters?, while half of all ratings are of items with "
            rf"at least {N}": self.obscurity,
        }

    def check(self, user, campaign, reason):
        self.own, self.campaign = self.all[self.all["user"] == user].set_index("item"), campaign
        for part in reason.split("; "):
            if not re.fullmatch(FINDINGS, part):
                ((check, match),) = [
                    (check, m) for kind, check in self.kinds.items() if (m := re.fullmatch(kind, part))
                ]
                words = [float(w.replace(",", "")) if re.fullmatch(N, w or "") else w for w in match.groups()]
                assert check(*words), part
                self.seen.add(check.__name__)

    def act(self, item, rating, day):
        self.target = self.all[self.all["item"] == item]
        return self.own.loc[item, ["rating", "day"]].tolist() == [rating, day]

    def alike(self, value, way):
        return getattr(self.target["rating"], {None: "eq", " or more": "ge", " or less": "le"}[way])(value)

    def period(self, first, last, count, total, value, way, other_count, other_total):
        during, alike = self.target["day"].between(first, last or first), self.alike(value, way)
        counts = [(alike & during).sum(), during.sum(), (alike & ~during).sum(), (~during).sum()]
        return counts == [count, total, other_count, other_total]

    def overall(self, count, total, value, way):
        return (self.alike(value, way).sum(), len(self.target)) == (count, total)

    def company(self, count, total):
        targets = set(self.result.campaigns.query("campaign == @self.campaign")["item"])
        return (len(targets & set(self.own.index)), len(targets)) == (count, total)

    def history(self, count, first, last):
        return (len(self.own), self.own["day"].min(), self.own["day"].max()) == (count, first, last or first)

    def neighbour(self, shared, size, other, other_size):
        theirs = self.all["item"][self.all["user"] == other]
        return (theirs.isin(self.own.index).sum(), len(self.own), len(theirs)) == (shared, size, other_size)

    def bound(self, side, value):
        return self.own["rating"].agg("min" if side == "under" else "max") == value

    def ends(self, count, size, low, high):
        return (self.own["rating"].isin([low, high]).sum(), len(self.own)) == (count, size)

    def obscurity(self, most, least):
        raters = self.all["item"].value_counts()
        return (
            min((raters[self.own.index] <= most).mean(), (self.all["item"].map(raters) >= least).mean())
            >= 0.5
        )


@pytest.mark.parametrize(
    ("table", "name", "kinds"),
    [
        ("movielens", "random", {"act", "history", "obscurity"}),
        ("movielens", "copy", {"neighbour"}),
        ("movielens", "love-hate", {"ends"}),
        ("movielens", "broker", {"period", "company"}),
        ("shop", "bomb", {"period", "history"}),
    ],
)
def test_reasons_can_be_counted_again(request, table, name, kinds):
    ratings = inject(request.getfixturevalue(table), attack=name, seed=8).ratings
    result = sg.detect(ratings)
    clerk = Clerk(ratings, result)
    for row in result.accounts.query("reason != 'no sign of a campaign'").head(60).itertuples():
        named = re.search(r"for campaign (\d+)", row.reason)
        clerk.check(row.user, int(named[1]) if named else row.campaign, row.reason)
    assert clerk.seen >= kinds


def test_an_explanation_gives_both_sides_and_the_score_without_each_part(attack, result):
    fake, honest = (result.explain(user) for user in (attack.accounts[0], result.accounts["user"].iloc[-1]))
    assert (fake.flagged, honest.flagged) == (True, False)
    assert fake.score == pytest.approx(result.accounts.set_index("user")["score"][attack.accounts[0]])
    against = fake.evidence.query("side == 'against'").set_index("part")
    assert f"gave item {attack.targets[0]} a rating of 5" in fake.evidence.set_index("part")["fact"]["rating"]
    assert (against["score_without"] <= fake.score).all()
    assert against["score_without"]["campaign"] < 0.5
    assert honest.evidence.set_index("part")["side"][["campaign", "profile"]].tolist() == ["for", "for"]
    assert "Against it:" in repr(fake)
    assert "Against it:" not in repr(honest)
    with pytest.raises(sg.InputError, match="No account with the id 'nobody'"):
        result.explain("nobody")


def test_an_explanation_gives_the_score_without_decisions(attack, result):
    user = attack.accounts[0]
    evidence = sg.detect(attack.ratings, decisions={user: "genuine"}).explain(user).evidence.set_index("part")
    assert evidence["side"]["decisions"] == "for"
    assert evidence["score_without"]["decisions"] == result.explain(user).score
