"""Claims of manifest error (BSC Q7) and for outage compensation (Q8), and the Panel's decisions on them."""
