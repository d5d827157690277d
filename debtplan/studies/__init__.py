"""What is done with a model: back-tests, frontiers, stress tests and sweeps."""
