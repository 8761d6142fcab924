"""From a problem to its solution. Everything here is an integer: no names, no tables."""
