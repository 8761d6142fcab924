"""Solution → draws: whole graphs, each as often as the rows and the tests make it likely."""
