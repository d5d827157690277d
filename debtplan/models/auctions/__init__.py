"""The model of one year of auctions: its decisions, rules, costs and indicators."""
