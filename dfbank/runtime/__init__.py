"""The one way from a caller's arrays to a model's batches, and back."""
