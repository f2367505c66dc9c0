"""What a model sees in training: hearts, noises and their mixtures."""
