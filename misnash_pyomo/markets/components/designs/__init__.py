"""The ways in which a market trades. Each owns its balances and its mark-ups."""
