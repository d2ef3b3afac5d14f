"""The method from end to end, on columns wherever they are kept."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.low_rank import ItemModel, first_model
from shilling_guard.detection.campaigns import named_by, nothing_named, with_campaigns
from shilling_guard.detection.candidates.windows import propose
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.decide import decide, least_flagged
from shilling_guard.detection.dossier import Dossier, gather_dossier
from shilling_guard.detection.events import find_events
from shilling_guard.detection.options import Options
from shilling_guard.detection.profiles.evidence import learn_reference
from shilling_guard.detection.progress import Progress, silent
from shilling_guard.detection.scoring import model as models
from shilling_guard.detection.scoring.steps import score
from shilling_guard.detection.table import measure_table
from shilling_guard.detection.taste.anomalies import Taste, taste_of
from shilling_guard.detection.taste.fitting import learn_taste
from shilling_guard.detection.verdict import Verdict, no_verdict
from shilling_guard.tables.periods import NO_PERIODS, Periods

LEAST_ACCOUNTS, LEAST_ITEMS, LEAST_RATINGS = 50, 5, 300
_FOR_MEDIANS = 10_000  # accounts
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
    periods: Periods = NO_PERIODS,
    repairable: float = 0,
    progress: Progress = silent,
) -> Outcome:
    """No rating below `repairable`, from 0 to 1, is a lone anomaly. `guests` are columns of no account."""
    sizes = columns.sizes
    judged = bool(
        len(sizes) >= LEAST_ACCOUNTS and columns.n_items >= LEAST_ITEMS and sizes.sum() >= LEAST_RATINGS
    )
    if judged:
        verdict, dossier, sample, start = judge(columns, options, guests, decided, periods, progress=progress)
    else:
        verdict, sample, everyone = no_verdict(sizes, decided), None, columns.take(np.arange(len(sizes)))
        verdict = with_campaigns(replace(verdict, periods=periods), nothing_named(len(sizes)), columns)
        dossier = gather_dossier(verdict, columns)
        tastes = learn_reference(everyone, everyone.item_totals, np.random.default_rng(options.seed)).tastes
        start = partial(first_model, everyone, tastes.items)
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
    periods: Periods,
    *,
    unseen: Floats | float = 0,
    progress: Progress = silent,
) -> tuple[Verdict, Dossier, Ints, Callable[[], ItemModel]]:
    """The verdict and its dossier, the sample that it rests on, and a start for L."""
    table, model = measure_table(columns, decided, options.seed, progress), models.shipped()
    scores = score(table, propose(table), model)
    decision = decide(scores, decided, immune, options.fdr)

    profiles, reference = table.profiles, table.profiles.reference
    verdict = replace(
        no_verdict(profiles.sizes, decided),
        score=np.where(decided, decided > 0, scores.fake),
        flagged=decision.flagged,
        evidence=profiles.evidence,
        scores=profiles.scores,
        features=scores.features,
        usual=np.median(scores.features[profiles.sample[:_FOR_MEDIANS]], axis=0),
        trees=model.fake,
        floor=least_flagged(options.fdr),
        periods=periods,
    )
    verdict = with_campaigns(verdict, named_by(decision, scores), columns, unseen)
    verdict = replace(verdict, events=find_events(table, verdict.distrust))
    dossier = gather_dossier(verdict, columns, profiles)
    return verdict, dossier, profiles.sample, partial(first_model, reference.sample, reference.tastes.items)
