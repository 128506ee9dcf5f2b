"""What turns a wanted power into a command to real hardware."""
