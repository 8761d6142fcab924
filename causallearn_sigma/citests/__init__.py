"""The conditional independence tests: one a file, all behind the class in `protocol`."""
