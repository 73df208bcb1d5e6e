"""Figures of what `learn` found."""
