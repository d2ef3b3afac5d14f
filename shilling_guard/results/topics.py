"""What each part of an account's evidence measures. A topic claims nothing, so it is true of anyone."""

import numpy as np

from shilling_guard.core.arrays import Floats
from shilling_guard.detection.features.account import ACCOUNT
from shilling_guard.detection.scoring.model import Trees

_OF_PART = {
    "rating": "how closely its rating matches the item's unusual ones",
    "company": "what the accounts that rated with it are like",
    "profile": "how its items and values compare with made-up profiles and with real ones",
    "decisions": "what moderators decided on the accounts that rated with it",
}
# Finer ones, with the features behind each. A feature that is not here falls under its part's.
TOPICS = {
    "how many other items it rated during unusual periods": ("own jobs",),
    "how often the accounts that rated with it turn up together": ("fellows' jobs", "turnout"),
    "how many accounts rated with it": ("fellows",),
    "how far the accounts that rated with it resemble made-up ones": (
        *("fellows made up", "each made up", "fellows whole", "suspect and made up"),
        *("fellows' twins", "fellows' sources", "raters made up"),
    ),
    "how alike the accounts that rated with it are": ("fellows alike",),
    "how much else the accounts that rated with it have rated, and for how long": (
        *("fellows' profiles", "fellows fleeting", "fellows bare", "fellows short"),
    ),
    "how one-sided the other raters of its items are": ("ring company", "agreeing company"),
    "how far its choice of items resembles a copy of another account's": ("twin",),
    "how far it resembles a made-up profile of any kind": ("own made up", "own whole", "crowd", "in a crowd"),
    "how far it resembles the table's suspect accounts": (
        "lookalike",
        "lookalike chance",
        "apart",
        "many alike",
    ),
    "how closely it moves with one-sided accounts": ("lockstep",),
    "how well a few other accounts explain its choice of items": ("explained",),
    "how one-sided its ratings are": ("own dissent",),
}
_TOPIC_OF = {name: topic for topic, names in TOPICS.items() for name in names}


def chief_topic(trees: Trees, row: Floats, usual: Floats, part: str, weight: float) -> str:
    """The part's topic whose loss would take most from its weight. Empty for a part that needs none."""
    general = _OF_PART.get(part, "")
    of_feature = [
        _TOPIC_OF.get(name, general) if each.part == part else None for name, each in ACCOUNT.items()
    ]
    topics = [topic for topic in dict.fromkeys(of_feature) if topic is not None]
    kept = np.array([[its != topic for its in of_feature] for topic in topics])
    losses = np.sign(weight) * (trees.of_rows(row[None]) - trees.of_rows(np.where(kept, row, usual)))
    return topics[losses.argmax()] if losses.max() > 0 else general
