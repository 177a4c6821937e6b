"""Starting a whole run on this machine, and going on with a stored one."""
