"""A site's exposure: what gets past the guard on its own table."""
