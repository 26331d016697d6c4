"""Reading pixels: block by block, into a cache or in place, with statistics gathered on the way."""
