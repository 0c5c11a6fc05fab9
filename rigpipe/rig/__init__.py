"""The rig file and what it describes."""
