"""The Hamiltonians that hardware can apply."""
