"""Reads PyPSA's CSV folders with the tolerance and the checks of a market's own tables."""
