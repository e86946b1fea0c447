"""Reading the `known=` argument: points that were evaluated before the run."""
