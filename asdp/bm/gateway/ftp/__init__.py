"""EDT over FTP and FTPS. Only a platform that serves FTP imports this."""
