"""From edits to a file in the input's layout."""
