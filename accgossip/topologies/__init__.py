"""Networks: their shape, their generators and their spectrum."""
