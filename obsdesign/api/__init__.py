"""The entry points that serve every family: each finds the family, and hands over to it."""
