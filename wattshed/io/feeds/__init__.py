"""Read files of temperatures and of dynamic prices into the messages that the engine takes."""
