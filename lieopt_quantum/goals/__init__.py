"""The targets of a pulse, and the distances that measure a miss."""
