"""Users' tables. ``rows`` reads people from one, and ``writer`` writes one."""
