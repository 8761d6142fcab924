"""Time series: what the past explains, and what is left for the graph within one step."""
