"""The cluster's machines, and whether a node's pods can be packed onto them."""
