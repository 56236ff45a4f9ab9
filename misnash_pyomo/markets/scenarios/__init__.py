"""Ways to solve a market with scenarios that are quicker or smaller than solving it whole."""
