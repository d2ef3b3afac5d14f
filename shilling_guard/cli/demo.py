"""`shilling-guard demo`."""

from collections.abc import Callable, Iterator
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

from typer import Option

from shilling_guard.cli.console import say, showing_progress
from shilling_guard.core.errors import InputError
from shilling_guard.tables.messages import counted

if TYPE_CHECKING:
    from shilling_guard.evaluation.demonstration import Case, Demonstration

_TARGETS_SHOWN = 3
_RATINGS_OF = {
    "fake accounts": "ratings by fake accounts",
    "bought ratings": "bought ratings",
    "surge": "ratings in a surge, which accuses nobody",
}


def demo(
    attack: Annotated[str, Option(metavar="NAME", help="The attack, as for inject.")] = "average",
    seed: Annotated[int, Option(metavar="N", min=0, help="Another seed picks another target.")] = 0,
) -> None:
    """Attack real MovieLens ratings with fakes, then with a broker, and show what cleaning saves."""
    if attack in ("noise", "hit", "defect", "onboarding", "club") or "+" in attack:
        raise InputError(f"The demo follows one target, and {attack} has none or several. Try average.")
    with showing_progress() as stage:
        from shilling_guard.evaluation.demonstration import demonstrate

        shown = demonstrate(attack=attack, seed=seed, progress=stage)
    say("\n".join(_story(shown, attack)))


def _story(shown: "Demonstration", attack: str) -> Iterator[str]:
    from shilling_guard.results.kinds import SURGE_MAY_BE

    def film(item: int) -> str:
        return f'film {item}, "{shown.titles[item]}"' if item in shown.titles else f"film {item}"

    genuine, case = shown.genuine, shown.chosen
    fakes, target = set(case.attack.accounts), case.attack.targets[0]
    flagged = case.result.accounts[case.result.accounts["flagged"]]
    caught = len(fakes & set(flagged["user"]))

    yield f"1. Loaded MovieLens 2016: {len(genuine):,} real ratings by {genuine['user'].nunique()} users."
    aim = f"{case.attack.campaigns['direction'][0]} {film(target)}"
    yield f"\n2. Injected an attack ({attack}): {counted(len(fakes), 'account')} {aim}."
    yield f"\n3. The detector, told nothing of that, flags {counted(len(flagged), 'account')}."
    if len(flagged):
        accounts = ", ".join(map(str, sorted(flagged["user"])))
        yield _indented(f"Accounts: {accounts}")
        example = flagged.loc[flagged["score"].idxmax()]
        yield _indented(f"Why account {example['user']}: {example['reason']}")
    for row in case.result.campaigns.head(_TARGETS_SHOWN).itertuples():
        if row.kind == "surge":
            yield _indented(f"Surge: {film(row.item)}. It accuses nobody, and {SURGE_MAY_BE}.")
        else:
            yield _indented(f"Target: {film(row.item)} ({row.direction}, {row.kind})")
    yield _indented(
        f"Against the truth: {caught} of {len(fakes)} attackers caught, "
        f"{counted(len(flagged) - caught, 'genuine account')} accused."
    )
    yield f"\n4. Cleaned the table: {len(case.cleaned):,} of {len(case.attack.ratings):,} ratings remain."
    yield f"\n5. Surprise's SVD on {film(target)}, for users who have not rated it:"
    yield from _outlook(case)
    yield from _broker_story(shown.broker, film)


def _broker_story(case: "Case", film: Callable[[int], str]) -> Iterator[str]:
    attack, found = case.attack, case.result
    bought, targets = attack.ratings[attack.planted], found.campaigns
    yield (
        f"\n6. Now a broker: {len(attack.targets)} films buy {len(bought)} top ratings "
        f"from {len(attack.accounts)} real accounts, each film within about two weeks."
    )
    for row in targets.head(_TARGETS_SHOWN).itertuples():
        yield _indented(
            f"Found: {film(row.item)}, {row.start:%Y-%m-%d} to {row.end:%Y-%m-%d}: "
            f"mean {row.mean_with:.2f} with {row.accounts} {_RATINGS_OF[row.kind]}, "
            f"{row.mean_without:.2f} without"
        )
    named, dropped = (
        targets["item"].isin(attack.targets),
        len(bought.merge(found.anomalies[["user", "item"]])),
    )
    yield _indented(
        f"Against the truth: {targets['item'][named].nunique()} of {len(attack.targets)} films named and "
        f"{counted(int((~named).sum()), 'other')}; {dropped} of {len(bought)} bought ratings dropped; "
        f"{counted(int(found.accounts['flagged'].sum()), 'account')} flagged."
    )
    yield "\n7. Surprise's SVD on those films, for users who have not rated them:"
    yield from _outlook(case)


def _outlook(case: "Case") -> Iterator[str]:
    yield f"   {'':<18}{'mean prediction':>16}{'in their top 10':>18}"
    for stage, (predicted, listed) in case.outlook.items():
        yield f"   {stage:<18}{predicted:>16.2f}{listed:>18.1%}"


def _indented(text: str) -> str:
    return fill(text, width=100, initial_indent="   ", subsequent_indent="     ")
