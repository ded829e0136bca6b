"""The single cell's pages and plots."""
