"""Problems whose times are unknowns: their first guesses, and the continuation in time's price."""
