"""From bytes to cases and maps: `messages` as feeds send them, and `files` as people have them."""
