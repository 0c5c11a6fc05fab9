"""Writes and reads raw frames in MCAP files, as ROS 2 messages."""
