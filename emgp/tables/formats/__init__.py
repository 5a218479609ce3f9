"""From a file to its cells. One module a format."""
