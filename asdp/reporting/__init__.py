"""Reports to Elexon's agents: when each is sent and due, the job that sends them, and the feed that serves them.

Each market lists its own reports and their deadlines in its `reports/timetable.py`.
"""
