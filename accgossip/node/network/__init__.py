"""Who a node's neighbours and members are: links, membership, views and their parameters."""
