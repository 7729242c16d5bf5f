"""PSFs measured from beads or stars."""
