"""Several methods and seeds on the same networks, side by side."""
