"""From what the user passed to datasets: columns and their kinds, conditions, and checks."""
