"""Messages, their encoding, their reliable delivery, and the sockets that carry them."""
