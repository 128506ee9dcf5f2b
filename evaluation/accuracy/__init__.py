"""Scoring of each model against measured data, a published table or an independent solver."""
