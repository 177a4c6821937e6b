"""Rayleigh fading on one hop or two. docs/research/fading.md describes the model.

A relay works out its own links with `links.py`, which needs no numpy. `arrays.py` gives the same
values for many relays and times at once.
"""
