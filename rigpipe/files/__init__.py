"""Reading the text that people write, and writing files that are never seen half done."""
