"""Named numbers about a candidate, a rating or an account. Zero means that nothing is known."""
