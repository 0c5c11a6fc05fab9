"""Refines a rig from the overlaps of ordinary frames."""
