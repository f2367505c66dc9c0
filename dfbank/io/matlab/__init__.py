"""MATLAB files of versions 4 to 7.3."""
