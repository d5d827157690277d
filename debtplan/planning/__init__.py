"""One horizon: a model and a scenario set in, a checked plan out."""
