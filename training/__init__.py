"""Scenes in, the detector's model out. Run it with `python -m training DATA`."""
