"""Fits the inputs of a market to observed prices and outputs, and tests how well it predicts."""
