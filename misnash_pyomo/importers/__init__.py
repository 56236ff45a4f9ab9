"""Markets from other tools' networks, with the owners and demand that those do not state."""
