"""What ordinary accounts and items look like on this table: the null that campaigns are tested against."""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.accounts.signature import Norms
from shilling_guard.detection.accounts.suspicion import Decoys, learn_signatures, resemblance
from shilling_guard.detection.campaigns.crowds import learn_clouds
from shilling_guard.detection.items.history import History, learn_history
from shilling_guard.detection.sampling import without_spikes

ORDINARY_ACCOUNTS = 2000


@dataclass(frozen=True, eq=False)
class Calibration:
    ordinary: Floats  # the scores of a sample of accounts
    signatures: Floats  # one a family of decoys, then all zeros for accounts that look like anyone
    mean_resemblance: Floats  # one a signature
    history: History
    clouds: dict[str, Norms]  # where the decoys of each family that can form a crowd lie


def calibrate(profiles: Profiles, accounts: Ints, counts: Floats, decoys: Decoys) -> Calibration:
    """`accounts` are a random sample of those not yet accused, and `counts` is the tally of all of those."""
    chosen = without_spikes(profiles.sizes, accounts)[:ORDINARY_ACCOUNTS]
    ordinary = profiles.scores[chosen]
    signatures = learn_signatures(ordinary, decoys.scores)
    signatures = np.vstack([signatures, np.zeros(signatures.shape[1])])
    return Calibration(
        ordinary,
        signatures,
        resemblance(profiles.scores[accounts], signatures).mean(axis=0),
        learn_history(counts),
        learn_clouds(decoys, profiles.evidence[chosen], profiles.sizes[chosen], len(counts)),
    )
