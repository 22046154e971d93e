"""The gateway through which trading agents submit data, by FTP or HTTP, and collect their instructions."""
