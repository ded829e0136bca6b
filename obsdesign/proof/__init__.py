"""What every family's check shares: exact arithmetic, the ledger, the table and the verdict."""
