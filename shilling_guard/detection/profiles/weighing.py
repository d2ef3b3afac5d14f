"""Is this column made up? Each account's evidence, and how much it resembles each family of decoys."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import in_blocks
from shilling_guard.core.observed import Observed
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.profiles.by_account import ByAccount
from shilling_guard.detection.profiles.decoys import FAMILIES
from shilling_guard.detection.profiles.evidence import KINDS, Reference, learn_reference
from shilling_guard.detection.profiles.signature import N_TERMS, Norms, learn_norms, log_ratios
from shilling_guard.detection.profiles.suspicion import learn_signatures, measure_decoys
from shilling_guard.detection.sampling import without_spikes

SHORTEST = 3  # ratings; fewer are no profile
_LEAST_PROFILES = 30  # Fewer cannot show what is ordinary.
_ACCOUNTS_FOR_NORMS = 30_000
_ORDINARY_ACCOUNTS = 2000


@dataclass(frozen=True, eq=False)
class Profiles:
    """Arrays have a row an account. One with no profile has no evidence, NaN scores and no likeness."""

    reference: Reference
    norms: Norms | None  # None if the table has too few profiles
    signatures: Floats  # one a family of decoys
    sample: Ints  # the accounts in the reference sample, in its order
    ordinary: Ints  # a random sample of the accounts that have a profile
    own: Ints  # each account's place in the reference sample, or -1
    sizes: Ints
    evidence: ByAccount  # by kind
    scores: ByAccount  # the same, standardised
    likeness: ByAccount  # by family: the log ratio of being such a decoy to being ordinary

    @cached_property
    def judged(self) -> Bools:
        return self.scores.map(lambda scores: ~np.isnan(scores[:, -1]))

    def of(self, columns: Observed, own: Ints) -> "Profiles":
        """Parts of the table's columns, judged as the whole ones were."""
        evidence = _by_account(columns.sizes, _evidence(self.reference, columns, own))
        return self._with(evidence, columns.sizes, own)

    def _with(self, evidence: ByAccount, sizes: Ints, own: Ints) -> "Profiles":
        scores, long = (
            np.full((len(evidence.rows), len(KINDS) + 1), np.nan, np.float32),
            sizes[sizes >= SHORTEST],
        )

        def standardise(start: int, stop: int) -> None:
            if self.norms is not None:
                scores[1:][start:stop] = self.norms.standardise(
                    evidence.rows[1:][start:stop], long[start:stop]
                )

        in_blocks(standardise, len(long), block=20_000)
        standard, likeness = (
            ByAccount(evidence.row, rows) for rows in (scores, log_ratios(scores, self.signatures))
        )
        return replace(self, own=own, sizes=sizes, evidence=evidence, scores=standard, likeness=likeness)


def weigh_accounts(columns: Columns, sample: Ints, rng: np.random.Generator) -> Profiles:
    """`sample` is the accounts that all are measured against, in random order."""
    sizes, item_totals = columns.sizes, columns.total(lambda block, _: block.item_totals)
    reference = learn_reference(columns.take(sample), item_totals, rng)
    own = np.full(len(sizes), -1, np.int32)
    own[sample] = np.arange(len(sample))

    def measure(block: Observed, users: Ints) -> tuple[Ints, Floats]:
        return users[block.sizes >= SHORTEST], _evidence(reference, block, own[users])

    evidence = _by_account(sizes, columns.gather(measure)[1])
    some = sample[sizes[sample] >= SHORTEST][:_ACCOUNTS_FOR_NORMS]
    signatures: Floats
    norms, signatures = None, np.zeros((len(FAMILIES), N_TERMS))
    if len(some) >= _LEAST_PROFILES:
        some = without_spikes(sizes, some)
        decoys, decoy_sizes = measure_decoys(reference, own[some], rng)
        norms = learn_norms(evidence[some], sizes[some], columns.n_items)
        some = some[:_ORDINARY_ACCOUNTS]
        families = np.array(list(map(norms.standardise, decoys, decoy_sizes)))
        signatures = learn_signatures(norms.standardise(evidence[some], sizes[some]), families)
    blank = Profiles(reference, norms, signatures, sample, some, own, sizes, *[evidence] * 3)
    return blank._with(evidence, sizes, own)


def _evidence(reference: Reference, columns: Observed, own: Ints) -> Floats:
    """A row for each column that is a profile."""
    long = np.flatnonzero(columns.sizes >= SHORTEST)
    return (
        reference.measure(columns.take(long), own[long])
        if len(long)
        else np.zeros((0, len(KINDS)), np.float32)
    )


def _by_account(sizes: Ints, evidence: Floats) -> ByAccount:
    row = np.cumsum(sizes >= SHORTEST, dtype=np.int32) * (sizes >= SHORTEST)
    return ByAccount(row, np.vstack([np.zeros(len(KINDS), np.float32), evidence]))
