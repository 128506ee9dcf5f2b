"""The report of ``wattshed replay``: sections for the whole fleet, and then one for each site."""
