"""Judge a batch against a guard: what the guard holds and the batch are searched as one table."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.low_rank import ItemModel
from shilling_guard.core.observed import Observed, starts_of
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.dossier import Dossier
from shilling_guard.detection.options import Options
from shilling_guard.detection.pipeline import Outcome, judge
from shilling_guard.detection.progress import Progress, silent
from shilling_guard.detection.sampling import sample_accounts
from shilling_guard.detection.taste.anomalies import count_residuals, taste_of
from shilling_guard.detection.taste.fitting import relearn_taste
from shilling_guard.detection.verdict import Verdict
from shilling_guard.guard.detect import findings_of
from shilling_guard.guard.learnt import Guard, content_hashes, id_hashes, places_in, with_campaigns
from shilling_guard.guard.matching import is_numbered, on_items_of, recognise
from shilling_guard.results.findings import Findings
from shilling_guard.tables.decisions import FAKE, Decisions
from shilling_guard.tables.ids import id_texts
from shilling_guard.tables.messages import counted
from shilling_guard.tables.table import RatingTable


@dataclass(frozen=True, eq=False)
class Joined:
    """The guard's accounts that did not come again, then the batch's, with their earlier ratings."""

    guard: Guard
    table: RatingTable  # the batch, on the guard's items
    returning: Ints  # each of its accounts' place among the guard's, or -1

    @cached_property
    def place(self) -> Ints:
        """Each column's place among the guard's accounts, or -1."""
        held = np.setdiff1d(np.flatnonzero(self.guard.own >= 0), self.returning)
        return np.r_[held[np.argsort(self.guard.own[held])], self.returning]

    @property
    def first(self) -> int:
        """The batch's first column."""
        return len(self.place) - len(self.returning)

    @cached_property
    def observed(self) -> Observed:
        """Where both have a rating, the later one counts, or else the batch's."""
        batch, known = self.table.observed, np.flatnonzero(self._of_guard(self.guard.own + 1))
        stored = self.guard.sample.take(self.guard.own[self.place[known]])
        user, item = np.r_[known[stored.user], self.first + batch.user], np.r_[stored.item, batch.item]
        old, new = (
            np.full(len(part.item), np.nan) if part.time is None else part.time for part in (stored, batch)
        )
        keys, time = user.astype(np.int64) * batch.n_items + item, np.r_[old, new]
        order = np.argsort(keys, kind="stable")
        twice = np.flatnonzero(np.diff(keys[order]) == 0)
        order = np.delete(order, twice + (time[order[twice]] > time[order[twice + 1]]))
        value, time = np.r_[stored.value, batch.value][order], time[order]
        starts = starts_of(np.bincount(user[order]))
        tags = None if batch.tags is None else np.vstack([stored.tags_at(), batch.tags])[order]
        return Observed(
            starts, item[order], value, None if np.isnan(time).all() else time, batch.n_items, tags
        )

    @property
    def comparable(self) -> Observed:
        """Ratings with times, beside a guard or a batch that mostly lacks them, would look like one burst."""
        dated = (
            part.time is not None and np.isnan(part.time).mean() < 0.5
            for part in (self.guard.sample, self.table.observed)
        )
        return self.observed if all(dated) else replace(self.observed, time=None)

    @cached_property
    def unchanged(self) -> Bools:
        return self._of_guard(self.guard.content_hash) == content_hashes(self.observed)

    @cached_property
    def sizes(self) -> Ints:
        """How many ratings each account is known to have, also where the guard does not hold them."""
        return np.maximum(self.observed.sizes, self._of_guard(self.guard.sizes) * ~self.unchanged)

    @cached_property
    def unseen(self) -> Floats:
        """Each item's count and sum of the ratings that are known of and not here."""
        guard, n_items = self.guard, self.observed.n_items
        totals = guard.totals - guard.sample.take(guard.own[guard.counted & (guard.own >= 0)]).item_totals
        back = self.unchanged & self._of_guard(guard.counted & (guard.own < 0))
        totals = np.pad(totals, ((0, 0), (0, n_items - len(guard.items))))
        return np.maximum(totals - self.observed.take(np.flatnonzero(back)).item_totals, 0)

    @cached_property
    def id_hash(self) -> Ints:
        hashes, own = self._of_guard(self.guard.id_hash), id_hashes(self.table.users)
        if is_numbered(self.table):  # A new account's number may be an earlier one's too.
            own = np.where(np.isin(own, self.guard.id_hash), content_hashes(self.table.observed), own)
        hashes[self.first :] = np.where(self.returning < 0, own * ~self.table.is_guest, hashes[self.first :])
        return hashes

    def _of_guard(self, per_account: Ints | Bools) -> Any:
        """One a column, and zero for a new account."""
        return per_account[self.place] * (self.place >= 0)


@dataclass(frozen=True, eq=False)
class Batch:
    """A judged batch. The verdict and the dossier are on all the joined columns."""

    joined: Joined
    verdict: Verdict
    dossier: Dossier
    options: Options
    decisions: Decisions
    warnings: tuple[str, ...]

    def findings(self) -> Findings:
        """On the batch's own accounts and ratings."""
        joined, table, whole = self.joined, self.joined.table, self.verdict
        residuals = count_residuals(self._model, LocalColumns(joined.observed), whole.distrust)
        taste = taste_of(self._model, residuals, self.options.noise, table.scale.repairable, whole.events)
        verdict = whole.on_batch(joined.first, table.observed)
        number, old = np.zeros(whole.campaign.max() + 1, np.intp), self.dossier
        np.maximum.at(number, whole.campaign[joined.first :], verdict.campaign)
        dossier = old._replace(
            users=old.users - joined.first,
            neighbour=old.neighbour - joined.first,
            their_campaign=number[old.their_campaign],
        )
        dossier = dossier.where(
            np.flatnonzero(np.isin(dossier.users, np.flatnonzero(verdict.campaign | verdict.decided)))
        )
        outcome = Outcome(verdict, dossier, taste, True, None, self.warnings + self._late_catches())
        return replace(findings_of(table, outcome, self.options, self.decisions), guard=joined.guard.label)

    def updated_guard(self) -> Guard:
        joined, guard, observed = self.joined, self.joined.guard, self.joined.observed
        # The batch is held before older accounts, so that a burst can go on in the next one.
        rng, n_users = np.random.default_rng(self.options.seed), observed.n_users
        order = np.r_[joined.first + rng.permutation(n_users - joined.first), rng.permutation(joined.first)]
        held = with_campaigns(sample_accounts(observed.sizes, order), observed, self.verdict)
        apart = np.setdiff1d(np.arange(len(guard.own)), joined.place)
        trusted = ~self.verdict.flagged
        return replace(
            guard,
            sample=observed.take(held),
            taste=relearn_taste(
                self._model, LocalColumns(observed), self.verdict.distrust, joined.unseen[0] > 0.5
            ),
            items=guard.items.append(id_texts(joined.table.items[len(guard.items) :])),
            totals=joined.unseen + observed.only_cells(trusted[observed.user]).item_totals,
            own=np.r_[np.full(len(apart), -1), places_in(held, n_users)],
            counted=np.r_[guard.counted[apart], trusted],
            sizes=np.r_[guard.sizes[apart], joined.sizes],
            id_hash=np.r_[guard.id_hash[apart], joined.id_hash],
            content_hash=np.r_[
                guard.content_hash[apart], content_hashes(observed) * (joined.sizes == observed.sizes)
            ],
            file=None,
        ).with_decisions(self.decisions)

    @cached_property
    def _model(self) -> ItemModel:
        guard = self.joined.guard
        return guard.taste.with_new_items(self.joined.observed.n_items - len(guard.items))

    def _late_catches(self) -> tuple[str, ...]:
        joined, verdict, earlier = self.joined, self.verdict, slice(self.joined.first)
        late = (
            verdict.flagged[earlier]
            & joined.guard.counted[joined.place[earlier]]
            & (verdict.decided[earlier] == 0)
        )
        late &= np.isin(verdict.campaign[earlier], verdict.campaign[joined.first :])
        return (
            f"These campaigns also hold {counted(int(late.sum()), 'account')} that the guard let pass. "
            "It keeps no ids, so judge the earlier batches again to name them.",
        ) * bool(late.any())


def judge_batch(
    table: RatingTable, guard: Guard, options: Options, decisions: Decisions, *, progress: Progress = silent
) -> Batch:
    """`table` must have been loaded on the guard's scale, and with its signals."""
    table, warnings = on_items_of(guard, table)
    joined = Joined(guard, table, recognise(guard, table))
    decided = guard.with_decisions(decisions).decisions_on(joined.id_hash)
    given = decisions.on(table.users, table.is_guest)[0]
    decided[joined.first :][given != 0] = given[given != 0]
    # An account whose earlier ratings are not held may only seem to have no life.
    immune = (joined.id_hash == 0) | ((joined.sizes > joined.observed.sizes) & (decided != FAKE))
    columns = LocalColumns(joined.comparable, guard.signals)
    decisions = Decisions(periods=guard.periods) | decisions
    periods = decisions.on_items(table.items)
    verdict, dossier, *_ = judge(
        columns, options, immune, decided, periods, unseen=joined.unseen, progress=progress
    )
    dossier = dossier._replace(whole=bool((guard.own >= 0).all()))
    return Batch(joined, verdict, dossier, options, decisions, warnings)
