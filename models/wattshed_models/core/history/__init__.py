"""A site's recent measured values, its channels, and which spans of each were measured."""
