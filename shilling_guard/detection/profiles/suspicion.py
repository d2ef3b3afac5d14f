"""How much each account resembles each family of decoys, as learnt on this table."""

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import in_blocks
from shilling_guard.detection.profiles.decoys import FAMILIES, forge, learn_catalogue
from shilling_guard.detection.profiles.evidence import KINDS, Reference
from shilling_guard.detection.profiles.signature import fit_signature, terms, terms_of

_DECOYS = 400
# These families are about values. Attackers may choose items in any way, so choices are not learnt for them.
JUDGED_BY = {
    "characterless": ("character", "slope"),
    "one-note": ("extremity",),
}


def measure_decoys(reference: Reference, models: Ints, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """The evidence and the sizes of each family's decoys, modelled on these accounts of the sample."""
    rngs, outside = rng.spawn(len(FAMILIES)), np.full(_DECOYS, -1)
    catalogue = learn_catalogue(reference)

    def measure(family: int, _: int) -> tuple[Floats, Ints]:
        forged = forge(reference.dictionary, catalogue, models, FAMILIES[family], _DECOYS, rngs[family])
        return reference.measure(forged, outside, in_table=False), forged.sizes

    evidence, sizes = zip(*in_blocks(measure, len(FAMILIES), block=1), strict=True)
    return np.array(evidence), np.array(sizes)


def learn_signatures(ordinary: Floats, families: Floats) -> Floats:
    """One signature a family, from the scores of ordinary accounts and of each family's decoys.

    Attackers may be among the ordinary accounts, and a fit would learn how they differ from the decoys.
    So a second fit gives little weight to accounts that the first found like any decoys.
    """
    inputs, trust = terms(ordinary), np.ones(len(ordinary))
    is_decoy = np.r_[np.zeros(len(ordinary)), np.ones(families.shape[1])]
    stacked = [np.vstack([inputs, terms(decoys)]) for decoys in families]
    for family, kinds in JUDGED_BY.items():
        stacked[FAMILIES.index(family)] *= terms_of([KINDS.index(kind) for kind in kinds])
    signatures = np.zeros((len(families), inputs.shape[1]))

    def fit(family: int, _: int) -> Floats:
        unlike = np.r_[trust, np.zeros(families.shape[1])]
        return fit_signature(stacked[family], is_decoy, unlike, start=signatures[family], left_out=0)[0]

    for _ in range(2):
        signatures = np.array(in_blocks(fit, len(families), block=1))
        trust = expit(0.5 - (inputs @ signatures.T).max(axis=1))
    return signatures
