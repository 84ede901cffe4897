"""Deployments: the folder that `accgossip compose` writes, and what runs inside its containers."""
