"""Train any learnable denoiser on clean records mixed with real noise."""
