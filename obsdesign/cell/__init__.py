"""The single cell's switched-gain observer."""
