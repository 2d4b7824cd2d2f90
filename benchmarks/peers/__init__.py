"""The quantum spline as an expert would write it in two other tools."""
