"""The public calls, and the pulses that they return."""
