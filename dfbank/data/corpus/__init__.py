"""Low-noise ECGs and real noise, prepared from recordings for training."""
