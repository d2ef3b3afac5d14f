"""The fitted model, and applying it."""
