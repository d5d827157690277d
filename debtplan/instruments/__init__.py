"""How each kind of debt pays, and so how it is priced and costed. No optimisation."""
