"""Arrays in, arrays out: checks the input, chooses the method, and cuts large images into tiles."""
