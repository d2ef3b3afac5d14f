"""Sets of ratings that may have been added. A proposer needs only recall, and decides nothing."""
