"""Random draws that logs and scenes share."""

import numpy as np
from numpy.random import Generator


def between(rng: Generator, low: float, high: float) -> float:
    """Each order of size is as likely as the next."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def drawn(shares: dict[str, float], rng: Generator) -> str:
    return str(rng.choice(list(shares), p=np.array(list(shares.values())) / sum(shares.values())))
