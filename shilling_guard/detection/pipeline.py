"""The method from end to end, on columns wherever they are kept."""

from dataclasses import dataclass, replace

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.low_rank import ItemModel, first_model
from shilling_guard.detection.accounts.evidence import learn_reference
from shilling_guard.detection.accounts.profiles import weigh_accounts
from shilling_guard.detection.accounts.twins import with_twins
from shilling_guard.detection.campaigns.events import find_events
from shilling_guard.detection.campaigns.rings import find_ring
from shilling_guard.detection.campaigns.search import search
from shilling_guard.detection.campaigns.verdict import Judging, Verdict
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.dossier import Dossier, gather_dossier
from shilling_guard.detection.grades import count_grades
from shilling_guard.detection.items.clock import learn_clock
from shilling_guard.detection.moderation import as_decided, moderated
from shilling_guard.detection.options import Options
from shilling_guard.detection.progress import Progress, silent
from shilling_guard.detection.sampling import sample_accounts
from shilling_guard.detection.taste.anomalies import Taste, taste_of
from shilling_guard.detection.taste.fitting import learn_taste

LEAST_ACCOUNTS, LEAST_ITEMS, LEAST_RATINGS = 50, 5, 300
_TOO_SMALL = (
    f"The table is too small to judge, so nobody is flagged. It takes at least {LEAST_ACCOUNTS} "
    f"accounts, {LEAST_ITEMS} items and {LEAST_RATINGS} ratings to tell what is ordinary."
)


@dataclass(frozen=True, eq=False)
class Outcome:
    verdict: Verdict
    dossier: Dossier
    taste: Taste
    judged: bool  # False for a table too small to judge
    sample: Ints | None  # the accounts that stand for the table, if it was judged by itself
    warnings: tuple[str, ...] = ()


def analyse(
    columns: Columns,
    options: Options,
    *,
    guests: Bools,
    decided: Ints,
    repairable: float = 0,
    progress: Progress = silent,
) -> Outcome:
    """No rating below `repairable`, from 0 to 1, is a lone anomaly. `guests` are columns of no account."""
    sizes = columns.sizes
    judged = bool(
        len(sizes) >= LEAST_ACCOUNTS and columns.n_items >= LEAST_ITEMS and sizes.sum() >= LEAST_RATINGS
    )
    if judged:
        verdict, dossier, sample, start = judge(columns, options, guests, decided, progress=progress)
    else:
        verdict, sample, everyone = as_decided(sizes, decided), None, columns.take(np.arange(len(sizes)))
        dossier = gather_dossier(verdict, columns)
        start = first_model(
            everyone, learn_reference(everyone, np.random.default_rng(options.seed)).tastes.items
        )
    columns.release()
    progress("Fitting tastes and checking each rating")
    model, residuals = learn_taste(start, columns, verdict.distrust, options.noise)
    taste = taste_of(model, residuals, options.noise, repairable if judged else np.inf, verdict.events)
    return Outcome(verdict, dossier, taste, judged, sample, () if judged else (_TOO_SMALL,))


def judge(
    columns: Columns,
    options: Options,
    immune: Bools,
    decided: Ints,
    *,
    unseen: Floats | float = 0,
    progress: Progress = silent,
) -> tuple[Verdict, Dossier, Ints, ItemModel]:
    """The verdict and its dossier, the sample that it rests on, and a start for L."""
    rng, n_items = np.random.default_rng(options.seed), columns.n_items
    progress("Weighing each account")
    counts = columns.total(lambda block, _: count_grades(block.item, block.value, n_items))
    sample = sample_accounts(columns.sizes, rng.permutation(len(columns.sizes)))
    sample = with_twins(sample, columns, counts.sum(axis=1))
    profiles = weigh_accounts(columns, sample, rng)
    reference = profiles.reference

    progress("Looking for campaigns")
    clock = learn_clock(reference.sample.time)
    nobody, judging = (
        np.zeros(len(immune), bool),
        Judging(profiles, columns, counts, options.fdr, immune, unseen),
    )
    ring, found = find_ring(profiles, columns, counts), search(columns, profiles, clock, counts, nobody)
    verdict = judging.decide([*ring, *found.groups], nobody)
    if decided.any():
        verdict = moderated(
            verdict,
            [*ring, *found.groups],
            decided,
            judging,
            lambda confirmed: [*ring, *search(columns, profiles, clock, counts, confirmed).groups],
        )
    verdict = replace(
        verdict, events=find_events(found, columns, verdict.distrust, reference.mean, clock.day)
    )
    dossier = gather_dossier(verdict, columns, profiles)
    return verdict, dossier, sample, first_model(reference.sample, reference.tastes.items)
