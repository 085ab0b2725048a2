"""Each makes one candidate from a run's labels."""
