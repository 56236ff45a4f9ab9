"""A study as one HTML file that opens with no network."""
