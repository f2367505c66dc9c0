"""Readers of the formats of laboratory amplifiers and consumer devices."""
