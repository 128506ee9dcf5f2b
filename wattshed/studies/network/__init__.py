"""The network study as a command runs it: reading OpenDSS models, and keeping progress on disk."""
