"""A table against logs whose SOC is known: each premise, then the bounds."""
