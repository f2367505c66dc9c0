"""One HTML page that shows what a method did to a recording, and works offline."""
