"""WFDB records, as PhysioNet's databases hold them."""
