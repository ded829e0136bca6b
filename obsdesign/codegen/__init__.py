"""A kernel as C, Python or MATLAB, and a table as CSV."""
