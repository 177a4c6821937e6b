"""What the cases are written with: the kit's side of a run, and the playing of cases."""
