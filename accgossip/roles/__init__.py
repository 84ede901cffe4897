"""What the roles of a measured run share above the wire: their messages, the pairwise exchange, joining."""
