"""The public databases: fetching them, reading them, and their split."""
