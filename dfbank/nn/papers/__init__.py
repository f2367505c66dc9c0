"""The five papers' layers, frozen or learned, and the cascade of three."""
