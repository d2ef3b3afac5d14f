"""Counts each statement about an account again from the table."""

import re

import pandas as pd

N, DATE = r"([\d,.]+)", r"(\d{4}-\d\d-\d\d)"
LIKE = rf"{N}( or more| or less)?"
# These say what the detector made of the facts, and hold nothing to count.
FINDINGS = (
    r"the account may be a real one, so only .* set aside|it is one of .* with no known target"
    r"|the rating is set aside with surge .*|it resembles suspect accounts .*|it is in (no )?campaign.*"
    r"|the weight is chiefly for .*"
)


class Clerk:
    """Each method checks one kind of statement, whose pattern is in `kinds`."""

    def __init__(self, ratings, result):
        self.all = ratings.assign(day=pd.to_datetime(ratings["timestamp"], unit="s").dt.strftime("%Y-%m-%d"))
        self.result, self.seen = result, set()
        self.campaigns = result.accounts.set_index("user")["campaign"]
        self.kinds = {
            rf"(?:it )?gave item {N} a rating of {N} on {DATE}": self.act,
            rf"(?:from|on) {DATE}(?: to {DATE})?, {N} of the item's {N} ratings were {LIKE}, "
            rf"against {N} of its other {N}": self.period,
            rf"{N} of the item's {N} ratings are {LIKE}": self.overall,
            rf"it rated {N} of the (?:campaign|surge)'s {N} (?:targets|items)": self.company,
            rf"it has {N} ratings?, (?:all on|on|from) {DATE}(?: to {DATE})?": self.history,
            rf"it shares (?:only )?{N} of its {N} items with .*account {N}, which has {N}": self.neighbour,
            rf"campaign {N} has {N} flagged accounts?": self.fellows,
            rf"(?:its ratings run from {N} to|it gave no rating but) {N}": self.span,
            rf"none of its ratings is (under|over) {N}": self.bound,
            rf"{N} of its {N} ratings are {N} or {N}": self.ends,
            rf"half of its items have at most {N} raters?, while half of all ratings are of items with "
            rf"at least {N}": self.obscurity,
        }

    def check(self, user, reason):
        named = re.search(r"(?:campaign|surge) (\d+)", reason)
        self.campaign = int(named[1]) if named else self.campaigns[user]
        self.own = self.all[self.all["user"] == user].set_index("item")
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

    def fellows(self, campaign, count):
        return (self.result.accounts["campaign"] == campaign).sum() == count

    def span(self, low, high):
        return self.own["rating"].agg(["min", "max"]).tolist() == [high if low is None else low, high]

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
