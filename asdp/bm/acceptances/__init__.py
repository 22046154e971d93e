"""Bid-offer acceptances: instructions to BM units, their answers, volumes and costs."""
