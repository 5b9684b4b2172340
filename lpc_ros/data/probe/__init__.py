"""A test motion that shows what a log could not: a stretch of its own motion, with dither."""
