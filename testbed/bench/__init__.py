"""The benchmark: the product beside a bare-socket floor, on one broker in one run."""
