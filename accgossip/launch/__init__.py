"""Starting the roles: as processes on this machine, or as containers."""
