"""From cells to roles, scale and times."""
