"""The kit's own wire text, packets and arithmetic, which share no code with the product's."""
