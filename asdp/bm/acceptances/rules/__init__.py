"""Section Q5: what an instruction may be, and what it takes from the bid-offer pairs."""
