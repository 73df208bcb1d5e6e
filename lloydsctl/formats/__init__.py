"""From a file's bytes to cells, and back. Nothing here knows which role a column will get."""
