"""The site's own columns as evidence: what ratings can share, and how surprising it is that they do."""
