"""Carries messages between nodes: their encoding, addresses, keys and sockets."""
