"""Judge Slow Reserve from a folder of files, with no platform. Start at `folder.read_folder`."""
