"""Plans the entry proxies. They come before the solve, which gets the room that they leave."""
