"""Ratings that are not plain numbers: "4/5", "4 stars", "FOUR", star glyphs, percentages and thumbs."""

import re
from typing import NamedTuple

_NUMBER = r"\d+(?:[.,]\d+)?"
_STARS = r"[ _-]?(?:stars?|sterne?|[eé]toiles?|estrellas?|stelle|points?|[★⭐*]\ufe0f?)"
_MARKED = re.compile(
    rf"(?P<before>rated |[★⭐]\ufe0f? ?)?(?P<number>{_NUMBER})"
    rf"(?P<after>(?: ?(?:/|out of|of|von|sur|de) ?(?P<top>{_NUMBER}))?(?:{_STARS})?| ?(?P<percent>%))",
    re.IGNORECASE,
)
_PHRASE = re.compile(rf"\D*({_NUMBER})\W*[^\W\d]\D*({_NUMBER})\D*")  # in any language, and either order
_COUNTING = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_WORDED = re.compile(rf"(?P<word>{'|'.join(_COUNTING)})(?P<after>{_STARS})?", re.IGNORECASE)
_GLYPHS = re.compile(r"(?P<full>(?:[★⭐🌟*]\ufe0f?)*)(?P<half>½)?(?P<empty>[☆✩]*)")
_THUMBS = {
    word: float(up)
    for up, words in enumerate(
        [
            "👎,down,thumbs down,thumb down,downvote,dislike,disliked,not recommended,negative,rotten,"
            "no,false",
            "👍,up,thumbs up,thumb up,upvote,like,liked,recommended,positive,fresh,yes,true",
        ]
    )
    for word in words.split(",")
}
_TONES = re.compile("[\U0001f3fb-\U0001f3ff\ufe0f]")
ANSWERS = frozenset({"yes", "no", "true", "false"})  # to any question, so only a name makes them ratings


class Spelt(NamedTuple):
    value: float
    top: float | None = None  # of the scale, if the text states it


def read_spelt(text: str) -> Spelt | None:
    if (thumb := _THUMBS.get(re.sub(r"[ _-]+", " ", _TONES.sub("", text.lower())))) is not None:
        return Spelt(thumb)
    if marked := _MARKED.fullmatch(text):
        top = "100" if marked["percent"] else marked["top"]
        return Spelt(_number(marked["number"]), _number(top) if top else None)
    if worded := _WORDED.fullmatch(text):
        return Spelt(_COUNTING.index(worded["word"].lower()))
    if phrase := _PHRASE.fullmatch(text):
        value, most = sorted(map(_number, phrase.groups()))
        return Spelt(value, most) if most in (5, 10, 100) and (" " in text or not text.isascii()) else None
    if text and (glyphs := _GLYPHS.fullmatch(text)):
        return Spelt(len(_TONES.sub("", glyphs["full"])) + 0.5 * bool(glyphs["half"]))
    return None


def number_in(text: str) -> str:
    """The digits of a rating such as "4.0 stars"; any other text as it is."""
    return marked["number"] if (marked := _MARKED.fullmatch(text)) else text


def spelt_like(model: str, value: float, digits: str) -> str:
    """Another rating in the model's spelling, or its `digits` if that cannot express it."""
    if marked := _MARKED.fullmatch(model):
        return (marked["before"] or "") + digits + marked["after"]
    if (worded := _WORDED.fullmatch(model)) and value in range(len(_COUNTING)):
        old, word = worded["word"], _COUNTING[int(value)]
        return (word.upper() if old.isupper() else word.title() if old.istitle() else word) + model[
            len(old) :
        ]
    if (glyphs := _GLYPHS.fullmatch(model)) and glyphs["full"] and value > 0 and 2 * value % 1 == 0:
        star = model[: 1 + (model[1:2] == "\ufe0f")]
        filled = star * int(value) + "½" * (value % 1 > 0)
        gaps = len(_TONES.sub("", model)) - len(_TONES.sub("", filled))
        return filled + glyphs["empty"][:1] * gaps
    return digits


def _number(digits: str) -> float:
    return float(digits.replace(",", "."))
