"""Users' files and objects, turned into networks, domains and rows."""
