"""An OpenADR 2.0b client (virtual end node, VEN), which takes events from a utility's server (VTN)."""
