"""The parts of a light model that learn from the labels."""
