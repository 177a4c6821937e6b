"""The collector, its store, and the hand-over of rounds from the sink."""
