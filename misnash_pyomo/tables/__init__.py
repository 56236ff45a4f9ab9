"""The one reader of the tables that users bring, and the writers of the tables they get."""
