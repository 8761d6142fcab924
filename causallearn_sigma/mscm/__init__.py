"""Modular structural causal models: simulate systems with feedback and hidden causes."""
