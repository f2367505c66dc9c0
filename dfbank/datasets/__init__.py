"""The public databases: where they are, how they are split, and a synthetic stand-in."""
