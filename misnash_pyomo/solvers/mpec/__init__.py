"""The local and the global search for MPECs, and the check of their points."""
