"""The method from end to end, on columns wherever they are kept."""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.low_rank import ItemModel, first_model
from shilling_guard.detection.accounts.evidence import Reference, learn_reference
from shilling_guard.detection.accounts.habits import Habits, learn_habits
from shilling_guard.detection.accounts.profiles import Profiles, measure_accounts, tally
from shilling_guard.detection.accounts.signature import Norms, learn_norms
from shilling_guard.detection.accounts.suspicion import measure_decoys
from shilling_guard.detection.campaigns.calibration import Calibration, calibrate
from shilling_guard.detection.campaigns.groups import Group
from shilling_guard.detection.campaigns.screening import Scene
from shilling_guard.detection.campaigns.search import search
from shilling_guard.detection.campaigns.verdict import Verdict, decide, no_verdict
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.progress import Progress, silent
from shilling_guard.detection.sampling import sample_accounts, without_spikes
from shilling_guard.detection.taste.fitting import learn_taste

SAMPLE_RATINGS = 1_000_000
_MOST_ROUNDS = 4
_ACCOUNTS_FOR_NORMS = 30_000
LEAST_ACCOUNTS, LEAST_ITEMS, LEAST_RATINGS = 50, 5, 300


@dataclass(frozen=True, eq=False)
class Baseline:
    """What is ordinary on a table once its campaigns are taken out."""

    reference: Reference
    norms: Norms
    habits: Habits
    calibration: Calibration
    counts: Floats  # items x grades
    own: Ints  # each account's place in the reference sample, or -1
    counted: Bools  # whether its ratings are in `counts`


@dataclass(frozen=True, eq=False)
class Outcome:
    verdict: Verdict
    taste: ItemModel
    judged: bool  # False for a table too small to judge
    baseline: Baseline | None
    warnings: tuple[str, ...] = ()


def analyse(columns: Columns, *, fdr: float, seed: int, progress: Progress = silent) -> Outcome:
    sizes = columns.sizes
    if len(sizes) < LEAST_ACCOUNTS or columns.n_items < LEAST_ITEMS or sizes.sum() < LEAST_RATINGS:
        return _too_small(columns, seed)
    groups, scene = find_groups(columns, fdr=fdr, seed=seed, progress=progress)
    verdict = decide(groups, scene, fdr)
    progress("Fitting tastes and checking each rating")
    profiles, reference = scene.profiles, scene.profiles.reference
    baseline = Baseline(
        reference, profiles.norms, profiles.habits, scene.calibration, scene.counts, profiles.own, scene.free
    )
    start = first_model(reference.sample, reference.tastes.items)
    return Outcome(verdict, learn_taste(start, columns, verdict.distrust), True, baseline)


def _too_small(columns: Columns, seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    verdict = no_verdict(columns.sizes)
    sample = columns.take(sample_accounts(columns.sizes, rng.permutation(len(columns.sizes)), SAMPLE_RATINGS))
    start = first_model(sample, learn_reference(sample, rng).tastes.items)
    warning = (
        f"The table is too small to judge, so nobody is flagged. It takes at least {LEAST_ACCOUNTS} "
        f"accounts, {LEAST_ITEMS} items and {LEAST_RATINGS} ratings to tell what is ordinary."
    )
    return Outcome(verdict, learn_taste(start, columns, verdict.distrust), False, None, (warning,))


def find_groups(
    columns: Columns, *, fdr: float, seed: int, progress: Progress = silent
) -> tuple[list[Group], Scene]:
    """The groups, and the last scene, whose calibration is on the accounts that are left."""
    rng = np.random.default_rng(seed)
    sizes = columns.sizes
    shuffled = rng.permutation(len(sizes))

    progress("Learning how accounts choose and rate")
    counts = tally(columns)
    sample = sample_accounts(sizes, shuffled, SAMPLE_RATINGS)
    own = np.full(len(sizes), -1)
    own[sample] = np.arange(len(sample))
    reference, habits = learn_reference(columns.take(sample), rng), learn_habits(counts)

    progress("Weighing each account")
    evidence, by_band, by_reach = measure_accounts(columns, reference, habits, own)
    some = without_spikes(sizes, shuffled[:_ACCOUNTS_FOR_NORMS])
    norms = learn_norms(evidence[some], sizes[some], columns.n_items)
    scores = norms.standardise(evidence, sizes)
    profiles = Profiles(columns, reference, norms, habits, own, evidence, scores, by_band, by_reach)
    decoys = measure_decoys(reference, norms, rng)

    progress("Looking for campaigns")
    groups: list[Group] = []
    free = np.ones(len(sizes), bool)
    for _ in range(_MOST_ROUNDS):
        left = shuffled[free[shuffled]][:_ACCOUNTS_FOR_NORMS]
        calibration = calibrate(profiles, left, counts, decoys)
        scene = Scene(profiles, calibration, free, counts, np.zeros_like(counts), np.zeros((2, len(counts))))
        known = len(groups)
        groups, scene = search(scene, fdr, groups)
        free, counts = scene.free, scene.counts
        if len(groups) == known:
            break
    return groups, scene
