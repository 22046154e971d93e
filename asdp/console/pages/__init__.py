"""One module for each page or family of dialogs. A route parses, calls one use case and renders."""
