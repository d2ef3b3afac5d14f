"""How much each account resembles each family of decoys, as learnt on this table."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.accounts.decoys import FAMILIES, forge
from shilling_guard.detection.accounts.evidence import KINDS, Reference
from shilling_guard.detection.accounts.signature import Norms, fit_signature, log_ratios, terms, terms_of
from shilling_guard.detection.sampling import without_spikes

_DECOYS = 400
# These families are about values. Attackers may choose items in any way, so choices are not learnt for them.
_JUDGED_BY = {
    "characterless": ("character", "slope"),
    "one-note": ("extremity",),
}
# Resemblance levels off near 1 once an account is this many log units more like a decoy than like the table,
# so that no single account carries a cohort.
_LEVELS_OFF = 3.0
FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Decoys:
    evidence: Floats  # families x decoys x kinds
    scores: Floats
    sizes: Ints  # families x decoys


def measure_decoys(reference: Reference, norms: Norms, rng: np.random.Generator) -> Decoys:
    models = without_spikes(reference.sample.sizes, np.arange(reference.sample.n_users))
    forged = [forge(reference.sample, models, family, _DECOYS, rng) for family in FAMILIES]
    outside = np.full(_DECOYS, -1)
    evidence = np.array([reference.measure(decoys, outside) for decoys in forged])
    sizes = np.array([decoys.sizes for decoys in forged])
    return Decoys(evidence, np.array(list(map(norms.standardise, evidence, sizes))), sizes)


def learn_signatures(ordinary: Floats, families: Floats) -> Floats:
    """One signature a family, from the scores of ordinary accounts and of each family's decoys.

    Attackers may be among the ordinary accounts, and a fit would learn how they differ from the decoys.
    So a second fit gives little weight to accounts that the first found like any decoys.
    """
    inputs, trust = terms(ordinary), np.ones(len(ordinary))
    is_decoy = np.r_[np.zeros(len(ordinary)), np.ones(families.shape[1])]
    stacked = [np.vstack([inputs, terms(decoys)]) for decoys in families]
    for family, kinds in _JUDGED_BY.items():
        stacked[FAMILIES.index(family)] *= terms_of([KINDS.index(kind) for kind in kinds])
    signatures = np.zeros((len(families), inputs.shape[1]))
    for _ in range(2):
        unlike = np.r_[trust, np.zeros(families.shape[1])]
        signatures = np.array(
            [
                fit_signature(rows, is_decoy, unlike, start=last)[0]
                for rows, last in zip(stacked, signatures, strict=True)
            ]
        )
        trust = expit(0.5 - (inputs @ signatures.T).max(axis=1))
    return signatures


def resemblance(scores: Floats, signatures: Floats) -> Floats:
    """Accounts x signatures, from about 0 to 1."""
    return levelled(log_ratios(scores, signatures))


def levelled(ratios: Floats) -> Floats:
    return (expit(ratios - _LEVELS_OFF) + FLOOR).astype(np.float32)
