"""Find heartbeats. A batch of beats is a boolean ``(..., time)`` tensor of *marks*."""
