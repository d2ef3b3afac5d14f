"""Checking the options of an attack."""

from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real

from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.attacks.campaigns import LEARNED, MODELS, SITE_ATTACKS
from shilling_guard.evaluation.attacks.harmless import HARMLESS_EVENTS

ATTACKS = (*MODELS, *LEARNED, "noise")
OWN = "own"  # the model of a caller's function
PLAYED = (*SITE_ATTACKS, *HARMLESS_EVENTS)  # These set their own profiles and times.
NUKES = ("bomb", "smear")  # whatever direction is asked for
DEFAULT_SIZE = 0.05
DIRECTIONS = ("push", "nuke", "both")


def one_of(option: str, given: object, known: Collection[str]) -> None:
    """Refuse a name that is not known, pointing at the likely one."""
    if not (isinstance(given, str) and given in known):
        close = get_close_matches(str(given).lower(), known, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"{option}: {given!r} is not known.{hint} Use one of: {', '.join(known)}.")


def campaign_models(attack: str) -> list[str]:
    """The model of each campaign in a name such as "average+bandwagon"."""
    names = attack.split("+") if isinstance(attack, str) else [attack]
    for name in names:
        one_of("attack", name, (*ATTACKS, *PLAYED))
        if name in PLAYED and len(names) > 1:
            raise InputError(f"attack: {name} is played alone. Inject the others into its result.")
    if "noise" in names and len(names) > 1:
        raise InputError("attack: noise has no accounts, so it cannot join a campaign. Inject it separately.")
    return names


def share_or_count(option: str, given: float, whole: int, *, least: int = 1) -> int:
    """A number below 1 is a share of `whole`; a whole number is itself."""
    if isinstance(given, Real) and not isinstance(given, bool):
        if 0 < given < 1:
            return max(1, round(given * whole))
        if given >= least and float(given).is_integer():
            return int(given)
    raise InputError(
        f"{option}: {given!r} is neither a share nor a count. "
        f"Give a share between 0 and 1, such as 0.05, or a whole number from {least} up."
    )


def check_count(option: str, count: object) -> None:
    if not isinstance(count, Integral) or isinstance(count, bool) or int(count) < 1:
        raise InputError(f"{option}: {count!r} is not a count. Give a whole number from 1 up.")


def check_seed(seed: int) -> None:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: {seed!r} cannot seed a generator. Give a whole number from 0 up.")
