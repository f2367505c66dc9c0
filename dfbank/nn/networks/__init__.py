"""The enhancers, and the blocks that they are made of."""
