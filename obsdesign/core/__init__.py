"""What every package needs: errors, array types, records, rounding and number formats."""
