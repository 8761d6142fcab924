"""Mechanisms fitted to graphs, and what follows from them: effects, what-ifs and root causes."""
