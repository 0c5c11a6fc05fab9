"""Raw frames in MCAP files, as ROS 2 messages."""
