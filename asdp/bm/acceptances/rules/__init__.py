"""Pure rules for acceptances (BSC section Q5): valid instructions, their profiles, volumes and prices."""
