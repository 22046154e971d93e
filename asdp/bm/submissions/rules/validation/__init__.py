"""The V_ and C_ rules, which judge what comes by EDT and EDL."""
