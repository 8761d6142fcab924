"""Statements → problem → solution, for a call and for later questions."""
