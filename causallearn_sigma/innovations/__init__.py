"""What is new in each step of a series, once its past and the calendar are allowed for."""
