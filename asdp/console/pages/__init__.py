"""One module for each page, with its routes, its dialogs and the code that prepares what they show."""
