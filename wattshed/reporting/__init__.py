"""The HTML report of each file command. ``page`` builds the page, and ``figures`` the plots on it."""
