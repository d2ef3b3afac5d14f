"""Which column is which, by its name."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from shilling_guard.core.errors import InputError
from shilling_guard.tables.messages import listed, shown
from shilling_guard.tables.numbers import is_number
from shilling_guard.tables.options import ROLES, Columns

# For each role: names that settle it, then names that only suggest it. Earlier words win.
_WORDS = {
    "user": (
        "user uid reviewer rater customer account member critic voter visitor reader viewer listener player "
        "client consumer buyer shopper purchaser steamid student "
        "person usr cust benutzer nutzer kunde utilisateur usuario utente "
        "gebruiker пользователь 用户 ユーザー 사용자",
        "author profile respondent participant source u email nickname name",
    ),
    "item": (
        "item iid parentasin asin movie product book business isbn film joke anime song track recipe "
        "beer wine game app hotel restaurant place venue listing article video course sku artikel "
        "produkt produit producto produto prodotto pelicula товар 商品 物品 상품",
        "artist album show content offering object target ratee stock post title mid pid i",
    ),
    "rating": (
        "rating overall stars star starrating userrating bookrating movierating itemrating productrating "
        "overallrating reviewrating ratingvalue reviewoverall reviewscore userscore score bewertung sterne "
        "recommended votedup calificacion valoracion puntuacion avaliacao voto оценка 评分 評価 평점",
        "rate grade note nota value points mark preference recommendation recommend liked like thumb "
        "vote label weight r",
    ),
    "timestamp": (
        "timestamp unixreviewtime unixtime unixtimestamp datetime ratedat ratingtimestamp ratingtime "
        "ratingdate daterated reviewdate reviewtime reviewedat updatedat createdat eventtime date time ts "
        "tstamp epoch created when zeitstempel datum zeit fecha дата 时间 日時",
        "",
    ),
}
_ENDINGS = {
    "user": (
        "id",
        "",
        "s",
        "ids",
        "key",
        "uuid",
        "no",
        "nr",
        "num",
        "number",
        "nummer",
        "code",
        "idx",
        "index",
        "handle",
        "slug",
        "ref",
        "hash",
        "guid",
        "name",
    ),
    "rating": ("", "s"),
    "timestamp": ("", "s", "ms", "utc", "sec", "seconds", "millis"),
}
_ENDINGS["item"] = (*_ENDINGS["user"], "title")
_LABELS = ("name", "title")  # Beside an id, a column with such an ending is no rival.
_EMAIL = frozenset({"email", "mail"})
# Words that make a longer name somebody else's, or a fact about something other than this rating.
_NOT_ITS_OWN = {
    role: frozenset(words.split())
    for role, words in {
        "user": "seller vendor merchant shop store owner reply replied moderator admin agent "
        "support developer publisher referrer session order book n num total count is has",
        "item": "reply related similar next previous n num total count is has per by",
        "rating": "avg average mean median weighted helpful helpfulness vote votes total num "
        "count sum min max sentiment spam fraud risk trust toxicity confidence predicted "
        "age content seller price order",
        "timestamp": "reply replied response birth join joined signup registered registration "
        "release released start finish expiry expires delivery delivered shipping shipped zone since "
        "retrieval retrieved scrape scraped crawl crawled fetched export exported extracted ingested",
    }.items()
}
_TIME_WORDS = (
    "timestamp",
    "date",
    "time",
    "datetime",
    "created",
    "submitted",
    "posted",
    "published",
    "updated",
)
TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|avg|count):?", re.IGNORECASE)


class Name(NamedTuple):
    """What a column's name says. Of two for one role, the lesser is the likelier."""

    weak: bool  # It only suggests the role.
    label: bool  # A name or a title, not an id.
    compound: bool  # The role is one word of a longer name.
    word: int
    ending: int
    role: str
    keyed: bool = False  # It ends like an id.


def _vocabulary() -> dict[str, Name]:
    known: dict[str, Name] = {}
    for role, tiers in _WORDS.items():
        for tier, words in enumerate(tiers):
            for rank, word in enumerate(map(_plain, words.split())):
                for place, ending in enumerate(_ENDINGS[role] if len(word) > 1 else ("", "id")):
                    label = (word + ending).endswith(_LABELS)
                    keyed = word.endswith("id") or (ending not in ("", "s") and not label)
                    name = Name(bool(tier), label, False, rank, place, role, keyed)
                    known.setdefault(word + ending, name)
                    if ending == "id":
                        known.setdefault(ending + word, name)
    return known


def _bare(name: str) -> str:
    """Without a unit in brackets or a RecBole type."""
    return re.sub(r"(?i)[: _](token|float)(.seq)?$|(?<=\S)\s*[(\[].*[)\]]\s*$", "", name[:80].strip())


@lru_cache(maxsize=4096)
def _plain(name: str) -> str:
    """Also without case, accents and punctuation."""
    return "".join(char for char in unicodedata.normalize("NFKD", _bare(name).casefold()) if char.isalnum())


_KNOWN = _vocabulary()


def role_of(name: object, *, surely: bool = False) -> str | None:
    """Going by the whole name."""
    known = _KNOWN.get(_plain(str(name)))
    return None if known is None or (surely and known.weak) else known.role


def words_of(name: object) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", _bare(str(name)))
    return [_plain(word) for word in re.findall(r"[^\W_]+", spaced)]


def meaning_of(name: object) -> Name | None:
    """Going by the whole name, or else by its last word short of endings, as in "hashed_user_ref"."""
    if known := _KNOWN.get(_plain(re.sub(r"_[xy]$", "", str(name)))):  # pandas adds these in a join.
        return known
    words, endings = words_of(name), []
    while len(words) > 1 and words[-1] in (*_ENDINGS["item"], *_EMAIL, "address"):
        endings.append(words.pop())
    head = _KNOWN.get(words[-1]) if words and len(words[-1]) > 1 else None
    if not _EMAIL.isdisjoint([*words[-1:], *endings]):
        head = _KNOWN["email"]
    elif timely := [_TIME_WORDS.index(word) for word in words if word in _TIME_WORDS]:
        is_utc = not {"utc", "gmt"}.isdisjoint(words_of(name))
        head = Name(False, False, True, ("updated" in words) * 10 + min(timely), not is_utc, "timestamp")
    if head is None or not is_own(words, head.role) or (head.role == "rating" and endings):
        return None
    label = head.label or not set(endings).isdisjoint(_LABELS)
    return head._replace(compound=True, label=label, keyed=(head.keyed or bool(endings)) and not label)


def is_own(words: Iterable[str], role: str) -> bool:
    return _NOT_ITS_OWN[role].isdisjoint(words)


def mentions(name: object, role: str) -> bool:
    """Whether any word of it names the role, as in "user_pseudo_id"."""
    words = words_of(name)
    return is_own(words, role) and any(role_of(word, surely=True) == role for word in words)


def is_key(name: object) -> bool:
    """Whether it is named like an id of anything."""
    return not {"id", "uuid", "guid", "key", "pk"}.isdisjoint(words_of(name))


def roles_named(names: Iterable[object]) -> set[str]:
    return {name.role for name in map(meaning_of, islice(names, 500)) if name} - {"timestamp"}


def is_header(cells: Sequence[str]) -> bool:
    """Whether the cells name a user and an item column, and are not a rating of an item called "item"."""
    roles = [role_of(cell) for cell in cells[:500]]
    return {"user", "item"} <= set(roles) and ("rating" in roles or not any(map(is_number, cells)))


def stated_roles(names: Sequence[Any], columns: Columns | None, *, source: str) -> dict[str, int | None]:
    """The places of the columns that the caller named. None means that there is no such column."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        if len(columns) > len(names):
            raise InputError(f"{source} has {len(names)} columns, but {len(columns)} are listed. List fewer.")
        return {role: columns.index(role) if role in columns else None for role in ROLES}
    roles = {role: _place_of(name, names, source) for role, name in columns.items()}
    taken = [place for place in roles.values() if place is not None]
    if len(set(taken)) < len(taken):
        raise InputError(f"{source}: one column is named for two roles. Name a column for each.")
    return roles


def has_name(names: Sequence[Any], name: Any) -> bool:
    return any(_plain(str(known)) == _plain(str(name)) for known in names)


def places_of(name: Any, names: Sequence[Any]) -> list[int]:
    """The columns with this very name, or else with one that differs only in case and punctuation."""
    places = [place for place, known in enumerate(names) if known == name]
    return places or [place for place, known in enumerate(names) if has_name([known], name)]


def _place_of(name: Any, names: Sequence[Any], source: str) -> int | None:
    if name is None:
        return None
    places = places_of(name, names)
    if not places and str(name).isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    if len(places) != 1:
        count = "no column" if not places else "several columns named"
        raise InputError(
            f"{source} has {count} {shown(name)}. Give one of {listed(names)}, or its number from 1."
        )
    return places[0]
