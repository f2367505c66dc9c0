"""The field benchmark: real noise from other devices, and what must survive its removal."""
