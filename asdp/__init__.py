"""An independent replica of GB's STOR dispatch platform and Balancing Mechanism. Only `asdp.provider` is public."""
