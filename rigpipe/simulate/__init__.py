"""Simulates rigs whose true picture is known: for the demo, for tests and for trying a setup."""
