"""`Node.average`: one mean of all members, with a proven bound on its error."""
