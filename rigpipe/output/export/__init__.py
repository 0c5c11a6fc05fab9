"""Hands a run's views to other tools: views.json, masks, and Hugin."""
