"""The cleaning modes. The commands' help needs them too, so nothing heavy is imported here."""

MODES = ("repair", "low-rank", "drop")
WEIGH = "weigh"  # Only for a table: a recommender that the guard wraps takes no weights.
DEFAULT_MODE = "drop"  # The others write ratings that people never gave, under their own ids.
