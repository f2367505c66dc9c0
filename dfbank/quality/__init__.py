"""Which parts of a record can be trusted, and the heart rate in them."""
