"""Checks whether a firm in a pool could gain by another output, over the true grid."""
