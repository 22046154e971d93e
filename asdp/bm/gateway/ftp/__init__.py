"""EDT over FTP and FTPS. Only a platform that serves it imports this."""
