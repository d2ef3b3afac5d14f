"""The method: evidence on accounts and items, campaigns, and L."""
