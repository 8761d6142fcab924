"""From datasets to weighted independence statements."""
