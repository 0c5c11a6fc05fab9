"""Makes and refines lens and rig files: `rigpipe calibrate`, `init` and `align`."""
