"""What the file commands work out, between the readers and the reports."""
