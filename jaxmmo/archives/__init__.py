"""What keeps points from one generation to the next, beside a population."""
