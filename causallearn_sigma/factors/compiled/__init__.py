"""The kernel that fits a sparse linear system with factors."""
