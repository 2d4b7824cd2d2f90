"""Multiple shooting as a formulation: its first guesses, and its way from mesh to mesh."""
