"""What markets may do: the rate models, one file each, their trees of paths, and inflation."""
