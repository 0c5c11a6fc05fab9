"""Reading other tools' calibrations, and fitting our own."""
