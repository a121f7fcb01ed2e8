"""Parameters, equilibria and transforms. Nothing here knows about contracts."""
