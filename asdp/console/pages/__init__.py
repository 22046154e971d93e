"""The pages, each with its routes, its dialogs and the code that prepares what they show."""
