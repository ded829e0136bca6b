"""What every package needs: errors, records, rounding, number formats and the family interface."""
