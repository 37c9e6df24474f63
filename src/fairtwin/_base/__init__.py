"""Small tools that know nothing of networks: errors, rationals, clocks, files."""
