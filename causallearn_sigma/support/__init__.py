"""What every stage uses: time limits and workers, checks of options, and wording."""
