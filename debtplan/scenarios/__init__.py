"""Rate models, the lattice, bond prices, and the scenario set that holds them."""
