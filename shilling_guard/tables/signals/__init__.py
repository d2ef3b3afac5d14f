"""The site's own columns: which to use, what each holds, and its cells as tags."""
