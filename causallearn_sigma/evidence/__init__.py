"""From datasets to statements: which tests to run, and what each weighs."""
