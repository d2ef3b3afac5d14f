"""The attack models. Each turns a plan into its accounts' ratings, not yet rounded to the scale."""

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.evaluation.attacks.fillers import around_item_means, around_table_mean, top
from shilling_guard.evaluation.attacks.plan import Plan
from shilling_guard.evaluation.attacks.victim import Cells, joined, places_within

_SELECTED = 5  # Items that all of a bandwagon or segment campaign rate alike.
_POPULAR_SHARE = 0.2
_LOCKSTEP_TURNOUT = 0.8


def random(plan: Plan) -> Cells:
    account, item = _uniform_fillers(plan)
    return joined(plan.target_cells(), Cells(account, item, around_table_mean(plan.victim, item, plan.rng)))


def average(plan: Plan) -> Cells:
    return _with_item_means(plan, *_uniform_fillers(plan))


def bandwagon(plan: Plan) -> Cells:
    """A push praises the most rated items; a nuke is the reverse bandwagon, and pans the most disliked."""
    victim = plan.victim
    if plan.pushed.mean() >= 0.5:
        chosen, value = top(victim.popularity, _SELECTED, without=plan.targets), victim.high
    else:
        dislike = victim.popularity * (victim.value.mean() - victim.item_mean)
        chosen, value = top(dislike, _SELECTED, without=plan.targets), victim.low
    selected = _selected_cells(plan, chosen, value)
    account, item = _uniform_fillers(plan, selected)
    fillers = Cells(account, item, around_table_mean(victim, item, plan.rng))
    return joined(plan.target_cells(), selected, fillers)


def segment(plan: Plan) -> Cells:
    victim = plan.victim
    selected = _selected_cells(plan, segment_items(plan), victim.high)
    account, item = _uniform_fillers(plan, selected)
    return joined(plan.target_cells(), selected, Cells(account, item, np.full(len(item), victim.low)))


def segment_items(plan: Plan) -> Ints:
    """The items best liked by the targets' raters, for how widely they are rated."""
    victim = plan.victim
    in_audience = np.zeros(victim.n_users, bool)
    in_audience[victim.user[np.isin(victim.item, plan.targets)]] = True
    liked = in_audience[victim.user] & (victim.value >= victim.value.mean())
    affinity = np.bincount(victim.item[liked], minlength=victim.n_items) / np.sqrt(victim.popularity)
    return top(affinity, _SELECTED, without=plan.targets)


def love_hate(plan: Plan) -> Cells:
    account, item = _uniform_fillers(plan)
    value = np.where(plan.pushes[account], plan.victim.low, plan.victim.high)
    return joined(plan.target_cells(), Cells(account, item, value))


def popular_average(plan: Plan) -> Cells:
    victim = plan.victim
    weights = np.zeros(victim.n_items)
    weights[top(victim.popularity, max(1, round(_POPULAR_SHARE * victim.n_items)), without=plan.targets)] = 1
    return _with_item_means(plan, *plan.draw(weights, plan.filler_sizes))


def popularity(plan: Plan) -> Cells:
    return _with_item_means(plan, *_popular_fillers(plan))


def obfuscated(plan: Plan) -> Cells:
    """An average attack with noise on each filler, a shift for each account, and softened targets."""
    victim, rng = plan.victim, plan.rng
    account, item = _uniform_fillers(plan)
    shift = rng.normal(0, 0.4 * victim.value.std(), plan.n_accounts)
    noise = rng.normal(0, 0.2 * victim.value.std(), len(item))
    fillers = Cells(account, item, around_item_means(victim, item, rng) + shift[account] + noise)
    aimed = plan.target_cells()
    softened = rng.random(len(aimed.value)) < 0.5
    value = np.where(softened, _one_step_in(plan, aimed.value), aimed.value)
    return joined(aimed._replace(value=value), fillers)


def copy(plan: Plan) -> Cells:
    return joined(plan.target_cells(), donated_cells(plan))


def real_items(plan: Plan) -> Cells:
    donated = donated_cells(plan)
    return _with_item_means(plan, donated.account, donated.item)


def lockstep(plan: Plan) -> Cells:
    """Each account rates most of the targets, and some items by popularity as a cover."""
    aimed = plan.target_cells()
    turns_out = plan.rng.random(len(aimed.item)) < _LOCKSTEP_TURNOUT
    for owner in (aimed.account, aimed.item):  # No account idles and no target is left out.
        order = plan.rng.permutation(len(owner))
        turns_out[order[np.unique(owner[order], return_index=True)[1]]] = True
    account, item = _popular_fillers(plan)
    fillers = Cells(account, item, around_item_means(plan.victim, item, plan.rng))
    return joined(Cells(aimed.account[turns_out], aimed.item[turns_out], aimed.value[turns_out]), fillers)


def hijack(plan: Plan) -> Cells:
    """Only what is added to the genuine accounts: the targets, and fillers if a number was asked for."""
    return plan.target_cells() if plan.filler is None else popularity(plan)


def _uniform_fillers(plan: Plan, selected: Cells | None = None) -> tuple[Ints, Ints]:
    weights, sizes = plan.without_targets(np.ones(plan.victim.n_items)), plan.filler_sizes
    if selected is not None:
        weights[selected.item] = 0
        if plan.filler is None:  # The whole profile keeps the size of a genuine one.
            sizes = sizes - np.bincount(selected.account, minlength=plan.n_accounts)
    return plan.draw(weights, sizes)


def _popular_fillers(plan: Plan) -> tuple[Ints, Ints]:
    return plan.draw(plan.without_targets(plan.victim.popularity), plan.filler_sizes)


def _with_item_means(plan: Plan, account: Ints, item: Ints) -> Cells:
    return joined(plan.target_cells(), Cells(account, item, around_item_means(plan.victim, item, plan.rng)))


def _selected_cells(plan: Plan, chosen: Ints, value: float) -> Cells:
    room = plan.filler_sizes if plan.filler is None else np.full(plan.n_accounts, len(chosen))
    account, place = places_within(np.minimum(room, len(chosen)))
    return Cells(account, chosen[place], np.full(len(account), value))


def donated_cells(plan: Plan) -> Cells:
    """Each donor's ratings, or a random part of them where they outnumber the filler size."""
    victim = plan.victim
    cells, account = victim.cells_of(plan.donors)
    if plan.filler is not None:
        cells = cells[np.lexsort((plan.rng.random(len(cells)), account))]
        kept = places_within(victim.sizes[plan.donors])[1] < plan.filler
        cells, account = cells[kept], account[kept]
    return Cells(account, victim.item[cells], victim.value[cells])


def _one_step_in(plan: Plan, extremes: Floats) -> Floats:
    """One star of five nearer the middle, or as near to that as the scale allows without crossing it."""
    victim = plan.victim
    step = 0.2 * (victim.high - victim.low)
    return np.where(extremes == victim.high, victim.high - step, victim.low + step)
