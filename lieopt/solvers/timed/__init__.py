"""Problems whose times are unknowns: where they start, and what time costs on the way."""
