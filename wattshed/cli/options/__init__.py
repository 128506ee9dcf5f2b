"""The flags that several commands share: ``files`` for file commands, ``service`` for long-running ones."""
