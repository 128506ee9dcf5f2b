"""How requests change a site's history of settings, and what each one changed."""
