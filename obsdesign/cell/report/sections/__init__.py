"""The parts of a certificate. Each function returns blocks of a document."""
