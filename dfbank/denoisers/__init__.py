"""The papers' layers and the learned enhancer, as ``nn.Module``s that work at 360 Hz."""
