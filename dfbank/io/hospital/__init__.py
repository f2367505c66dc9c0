"""Readers of the formats of electrocardiographs and Holter recorders."""
