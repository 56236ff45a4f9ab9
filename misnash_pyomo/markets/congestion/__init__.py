"""Full lines and arcs: how the grid answers a change in output, and firms that foresee it."""
