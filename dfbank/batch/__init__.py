"""Denoise recordings from file to file, on one machine or many."""
