"""The edge agent's settings and the file that holds them."""
