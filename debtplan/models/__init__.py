"""What is optimised: decisions, rules, costs, risk and indicators."""
