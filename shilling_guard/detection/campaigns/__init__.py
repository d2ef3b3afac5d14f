"""The joint model of planted ratings, and the decision."""
