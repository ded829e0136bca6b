"""The conditions that `cell.check` decides, with no solver."""
