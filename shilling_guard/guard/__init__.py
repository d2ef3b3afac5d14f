"""The estimators, batches of new accounts, and the saved file with its migrations."""
