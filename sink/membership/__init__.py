"""Which relays take part, and when there are enough of them."""
