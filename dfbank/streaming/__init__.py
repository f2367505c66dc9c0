"""Denoise and detect as the samples arrive, with the result that the whole signal would give."""
