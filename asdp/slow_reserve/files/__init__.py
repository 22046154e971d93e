"""Read the files that both the platform and the offline commands take: awards and metering."""
