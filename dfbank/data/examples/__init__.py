"""How one training example is made from clean ECGs and noise."""
