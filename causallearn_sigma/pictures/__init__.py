"""Drawing results. Importing any of these modules loads matplotlib."""
