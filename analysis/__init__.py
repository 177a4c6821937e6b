"""The paper's formulas and the simulator."""
