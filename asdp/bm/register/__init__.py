"""The register of trading agents and BM units."""
