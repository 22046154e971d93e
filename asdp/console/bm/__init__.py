"""BM units and their acceptances, as the console draws and words them."""
