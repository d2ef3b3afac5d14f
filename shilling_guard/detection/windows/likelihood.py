"""How much better a window is explained by added ratings than by chance.

Three things are asked in turn: how many ratings came, who gave them, and what they say. Each has a null with
a heavy tail, under which the window becomes more likely or less when some ratings are taken out of it.
"""

import math

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel

ODD_SHARE = 0.002  # of the items, which follow no rule
# The shares tried for how many were added: of the source's ratings in the band, and of other raters' there.
_THEIRS = np.array([0.15, 0.35, 0.55, 0.75, 0.9, 1])
_THEIRS_STEP = np.gradient(_THEIRS)
_UNMARKED = np.array([0, 0.4, 0.75, 0.93, 1])
_UNMARKED_STEP = np.gradient(_UNMARKED)
_LEAST_MARKED = 0.2  # of the added ratings; a source need not show in every account of it
_PLAUSIBLE = 0.2
_HANDFUL = 12.0  # k added ratings lose this over k in log odds: a handful is hardly worth buying.
# Volume is beta negative binomial: it varies by about 0.7 of its mean, and its tail falls off as a power.
VOLUME_SHAPE, _VOLUME_TAIL = 3, 8


def weigh(facts: Floats, has_values: bool) -> Floats:
    """The influx, values, total, added and marked of `Surprise`, each with a column for each of `facts`.

    Its rows are the period's ratings, those in the band, the source's, the source's in the band, and then:
    the ratings that were due; the source's usual share, and its worth in ratings, which is 0 for anyone;
    the band's usual share, and its worth; what other raters' word on the source's is worth; and its lean.
    """
    n, in_band, theirs, hits, expected, share, worth, agree, known, kinship, lean = facts
    part, rest = _THEIRS[:, None, None], _UNMARKED[:, None]
    marked, unmarked = np.broadcast_arrays(part * hits, rest * (in_band - hits))
    added = marked + unmarked
    # Either all the added ratings show the source, or any share of them does.
    tried = (rest == 0) | ((unmarked > 0) & (marked >= np.maximum(_LEAST_MARKED, 1.5 * share) * added))
    ways = np.where(rest == 0, 1, (in_band - hits) * _UNMARKED_STEP[:, None] / (added + 1))
    ways, row = (hits * _THEIRS_STEP[:, None, None] * ways)[tried], np.nonzero(tried)[2]
    marked, unmarked, added = marked[tried], unmarked[tried], added[tried]

    def arrivals(gone: Floats | float, marked: Floats | float, row: Ints | slice = slice(None)) -> Floats:
        return log_arrivals(n[row] - gone, theirs[row] - marked, expected[row], share[row], worth[row])

    def values(unmarked: Floats | float, marked: Floats | float, row: Ints | slice = slice(None)) -> Floats:
        others = (n - theirs)[row] - unmarked, (in_band - hits)[row] - unmarked
        norms = (each[row] for each in (agree, known, kinship, lean, worth == 0, np.isnan(expected)))
        return _log_values(*others, theirs[row] - marked, hits[row] - marked, *norms)

    as_seen, influx = arrivals(0, 0), _THEIRS[:, None] * theirs
    influx = arrivals(influx, influx) + log_prior(influx) + np.log(theirs * _THEIRS_STEP[:, None]) - as_seen
    came, said = np.full(tried.shape, -np.inf), np.zeros(tried.shape)
    came[tried] = arrivals(added, marked, row) - as_seen[row] + log_prior(added) + np.log(ways)
    if has_values:
        said[tried] = values(unmarked, marked, row) - values(0, 0)[row]
    total = _log_sum(came + said)
    chance = np.exp(came + said - total)
    marked = hits * (_THEIRS @ chance.sum(axis=1))
    # Little tells the unmarked from the organic, so as few of them are counted as is plausible.
    fewest = _UNMARKED[(np.cumsum(chance.sum(axis=0), axis=0) < _PLAUSIBLE).sum(axis=0)]
    return np.stack(
        [_log_sum(influx), total - _log_sum(came), total, marked + (in_band - hits) * fewest, marked]
    )


def log_prior(added: Floats) -> Floats:
    """Each order of size is about as likely as the next."""
    return -np.log(4 * (added + 3)) - _HANDFUL / added


def log_arrivals(count: Floats, theirs: Floats, expected: Floats, share: Floats, worth: Floats) -> Floats:
    """The log chance, up to a constant, of this many organic ratings, so many of them the source's."""
    whole, scale = np.isnan(expected), np.nan_to_num(expected) * (_VOLUME_TAIL - 1) / VOLUME_SHAPE + 1e-9
    # With whole parameters, the ratios of gamma functions are short products.
    ways = math.prod(count + step for step in range(1, VOLUME_SHAPE))
    volume = ways / math.prod(scale + count + step for step in range(_VOLUME_TAIL + VOLUME_SHAPE))
    # Over a whole life, any order of size will do.
    by_volume = np.log(np.where(whole, 1 / (count + 3), volume))
    return by_volume + log_beta_binomial(theirs, count, share, worth)


def _log_values(
    others: Floats,
    others_in: Floats,
    theirs: Floats,
    hits: Floats,
    agree: Floats,
    known: Floats,
    kinship: Floats,
    lean: Floats,
    anyone: Bools,
    whole: Bools,
) -> Floats:
    """The log chance of the other raters' count within the band, and then of the source's."""
    others, others_in = np.where(anyone, theirs, others), np.where(anyone, hits, others_in)
    odd = np.where(whole | ~anyone, ODD_SHARE, 1e-300) / (others + 1)
    by_others = np.log(np.exp(log_beta_binomial(others_in, others, agree, known)) + odd)
    odds = np.exp(lean) * (known * agree + others_in) / (known * (1 - agree) + others - others_in)
    worth = ~anyone / (1 / (known + others) + 1 / kinship)
    return by_others + log_beta_binomial(hits, theirs, np.clip(odds / (1 + odds), 1e-3, 1 - 1e-3), worth)


def log_beta_binomial(hits: Floats, total: Floats, share: Floats, worth: Floats) -> Floats:
    """0 where `worth` is. SciPy's betabinom would be several times slower, and takes whole counts alone."""
    fields = np.array(np.broadcast_arrays(hits, total, share, worth), np.float64)
    out = np.zeros(fields.shape[1:])
    _log_beta_binomial(fields.reshape(4, -1), out.reshape(-1))
    return out


@kernel
def _log_beta_binomial(fields: Floats, out: Floats) -> None:
    for k in range(len(out)):
        hits, misses = fields[0, k], fields[1, k] - fields[0, k] if fields[1, k] > fields[0, k] else 0.0
        a, b = fields[3, k] * fields[2, k], fields[3, k] * (1 - fields[2, k])
        if a > 0:
            out[k] = _log_ways(a, hits) + _log_ways(b, misses) - _log_ways(a + b, hits + misses)


@kernel
def _log_ways(shape: float, count: float) -> float:
    """The log of gamma(shape + count) / gamma(shape) / gamma(count + 1), to within 1e-10.

    Each gamma is stepped up to where Stirling's series holds, and the three share one log for the steps.
    """
    if count == 0:
        return 0.0
    total, steps = -0.5 * math.log(2 * math.pi), 1.0
    for x, sign in ((shape + count, 1.0), (shape, -1.0), (count + 1, -1.0)):
        product = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5)
        steps, x = steps / product if sign > 0 else steps * product, x + 6
        square = 1 / (x * x)
        series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / x
        total += sign * ((x - 0.5) * math.log(x) - x + series)
    return total + math.log(steps)


def _log_sum(terms: Floats) -> Floats:
    """Over all but the last axis."""
    axes = tuple(range(terms.ndim - 1))
    return terms.max(axis=axes) + np.log(np.exp(terms - terms.max(axis=axes)).sum(axis=axes))
