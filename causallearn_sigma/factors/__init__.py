"""Hidden causes of many columns: how many there are, and draws of their values."""
