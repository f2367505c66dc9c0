"""One file for each public call, named for it."""
