"""What every model builds on: the stage contract, saved state, series by end use, and the calendar."""
