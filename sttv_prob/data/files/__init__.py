"""From a file, as people save it, to a frame. What the file does not settle is never guessed."""
