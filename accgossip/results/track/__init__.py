"""What `track` measured: the result, its words and its folder."""
